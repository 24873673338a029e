org.tallyboot.Update1(5)

# NAME

org.tallyboot.Update1 - the updater's API on the system bus

# SYNOPSIS

*busctl call org.tallyboot.Update1 /org/tallyboot/Update1 org.tallyboot.Update1* _METHOD_ ...

# DESCRIPTION

An application can install a release, show its progress, cancel it, and hold
its reboot back. The service starts at the first call. Each method runs the
verb of *tallyupdate*(8) with the same name, and a _result_ is the text that
this verb prints under *--json*.

The properties, *Cancel* and *HoldReboot* also cover an update that a timer or
a person has started.

# METHODS THAT START A JOB

They return the job's number at once. One job runs at a time.

*Install*(s _bundle_, a{sv} _options_) -> u, *Prepare*(s _bundle_, a{sv} _options_) -> u
	The bundle is a full path or a URL.

*Start*, *Apply*, *Revert*, *Poll*, *Rollback*, *Resume*, *Reset*(a{sv} _options_) -> u
	As the verbs.

The options are *reboot* (s), and *force*, *restoreData* and *cancel* (b). Each
is the verb's flag of that name.

# OTHER METHODS

*Cancel*() -> s _result_
	Stops the update, and returns when its release is reverted. The outcome is
	*idle* if there was none, or if it was committed first. Once the machine has
	rebooted into a release, the health checks decide.

*HoldReboot*(s _name_, u _seconds_) -> s _result_
	The reboot into a new release waits that long, for at most 24 hours. Call it
	again with the same name to renew the hold, or with 0 to end it. The reboot
	that leaves a failed release never waits.

*Inspect*(s _bundle_) -> s _result_
	What the bundle holds, and what this device would download. It reads the
	device's images, so give the call a long timeout.

*GetStatus*() -> s _result_, *GetHistory*() -> s _result_
	As *status* and *history*.

# SIGNALS

*JobEnded*(u _job_, s _outcome_, s _result_)
	The outcome is that of the result, such as *committed*, *reverted* or
	*rebooting*, or else the code of its error, such as *cancelled*. It always
	follows the reply that gave the job's number. After a reboot, read *Phase*
	and *GetHistory*.

# PROPERTIES

Each signals its changes.

*Version*, *PreviousVersion*, *DesiredVersion* (s)
	The installed release, the one before it, and the one that is under way.

*Phase* (s)
	*idle*, the phase of the transaction, or *unreadable* for a damaged journal.

*Progress* (stt)
	A piece of work, such as "fetching root", with its bytes done and in all. It
	changes up to five times a second. Only *JobEnded* says that the job is done.

*Job* (u), *LastJob* (uss)
	The running job or 0, and what *JobEnded* said last.

*OfferExpires* (x)
	When the server's newest offer expires, in seconds since 1970, or 0.

# ERRORS

An error's name is its code, as in *org.tallyboot.Update1.Error.Busy*.

# WHO MAY ACT

Anyone may read the properties, *GetStatus* and *GetHistory*. Only root may call
the other methods. To name another user, put this into
_/etc/dbus-1/system.d/kiosk-updates.conf_:

```
<busconfig>
  <policy user="kiosk">
    <allow send_destination="org.tallyboot.Update1"/>
  </policy>
</busconfig>
```

That user can install any release that the device trusts, and can erase its data
with *Reset*. To allow less, give each *allow* a *send_interface* and a
*send_member*.

# FILES

_/usr/share/dbus-1/interfaces/org.tallyboot.Update1.xml_
	The interface, for a generator of bindings.

# SEE ALSO

*tallyupdate*(8), *busctl*(1)
