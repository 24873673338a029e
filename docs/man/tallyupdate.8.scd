tallyupdate(8)

# NAME

tallyupdate - install releases as one transaction that rolls back

# SYNOPSIS

*tallyupdate* [_OPTION_...] [_VERB_ [_ARGUMENT_...]]

# ON THE MACHINE THAT BUILDS RELEASES

*keygen* [_KEY.pem_] [*--passphrase-file* _FILE_]
	Makes an Ed25519 key, and _KEY.pub.pem_ beside it.

*bundle* _release.toml_ *--key* _KEY_|*--unsigned* *--output* _DIR_|_NAME.tally_ [*--encrypt-for* _CERT_...]
	Packs and signs a release, as a directory or as one file. With
	*--encrypt-for*, only those devices can read its payloads.

*sign* _BUNDLE_ *--key* _KEY_ [*--signed-by* _FILE_] [*--output* _NAME.tally_]
	Replaces the signature of a directory, of its manifest alone, or of a file.
	*--signed-by* refuses it unless that key or authority has signed it.

*image* _image.toml_ *--key* _KEY_ *--output* _FILE_ [*--kernel-only*]
	Makes a disk that boots into a committed release, or only its kernel as a
	UKI. It needs no root, and honours *SOURCE_DATE_EPOCH*.

_KEY_ is a file or a *pkcs11:* URI. These go with it:

*--passphrase-file* _FILE_
	Its passphrase or PIN. The default is to ask at the terminal.

*--cert* _FILE_, *--crl* _FILE_
	The signer's certificate and those above it; revocation lists.

*--expires* _TIME_
	For *bundle* and *sign*: a poll refuses the offer after this long.

# ON THE DEVICE

A _BUNDLE_ is a directory, a file, a URL, or - for a pipe.

*inspect* _BUNDLE_
	Shows what it holds, and what this device would download.

*install* _BUNDLE_ [*--force*]
	Installs a release, checks it, and commits or reverts it. *--force* tries
	one that has failed before, and fetches damaged files again.

*poll* [*--when-due*]
	Asks the configured server for the desired release.

*rollback* [*--restore-data*]
	Goes back to the previous release, with no download. *--restore-data* also
	goes back to the data that it was left with.

*reset* [*--cancel*]
	Reboots, and empties the persistent data of a root image.

*resume*
	Goes on with what the journal holds. Each boot does this.

*cancel*
	Stops the update that is running, and reverts its release.

*hold* _TIME_ [*--name* _NAME_]
	Has the reboot into a new release wait, for up to 24h. 0 ends the hold.

*prepare* _BUNDLE_, *start*, *apply*, *revert*
	The steps of *install*, one at a time.

*status*, *history*
	The installed release; how past releases ended, and why.

# OPTIONS

*--reboot*=*auto*|*soft*|*full*|*none*
	How to reboot, if the release needs it.

*--esp-path*, *--boot-path*, *--root*, *--efivars-path*, *--config-dir*, *--state-dir* _DIR_
	Work on these directories. With *--root* or *--efivars-path*, nothing
	reboots.

*--json*[=*pretty*|*short*|*off*]
	Print JSON. A failure then has a stable code.

*--version*, *--help*
	Print the version; list the verbs, or a verb's flags.

# FILES

_/etc/tallyboot/update.toml_, _/etc/tallyboot/keys/_
	What the device is, and whom it trusts.

# EXIT STATUS

0 for success or nothing to do, 1 for failure or a reverted release, 2 for
wrong usage.

# SEE ALSO

*tallyctl*(8), *org.tallyboot.Update1*(5), and the manual in _/usr/share/doc/tallyboot_.
