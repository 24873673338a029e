<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<!-- org.tallyboot.Update1(5) describes each member. -->
<node name="/org/tallyboot/Update1">
  <interface name="org.tallyboot.Update1">
    <method name="Install">
      <arg name="bundle" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="u" direction="out"/>
    </method>
    <method name="Prepare">
      <arg name="bundle" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="u" direction="out"/>
    </method>
    <method name="Start">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="u" direction="out"/>
    </method>
    <method name="Apply">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="u" direction="out"/>
    </method>
    <method name="Revert">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="u" direction="out"/>
    </method>
    <method name="Poll">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="u" direction="out"/>
    </method>
    <method name="Rollback">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="u" direction="out"/>
    </method>
    <method name="Resume">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="u" direction="out"/>
    </method>
    <method name="Reset">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="u" direction="out"/>
    </method>
    <method name="Cancel">
      <arg name="result" type="s" direction="out"/>
    </method>
    <method name="HoldReboot">
      <arg name="name" type="s" direction="in"/>
      <arg name="seconds" type="u" direction="in"/>
      <arg name="result" type="s" direction="out"/>
    </method>
    <method name="Inspect">
      <arg name="bundle" type="s" direction="in"/>
      <arg name="result" type="s" direction="out"/>
    </method>
    <method name="GetStatus">
      <arg name="result" type="s" direction="out"/>
    </method>
    <method name="GetHistory">
      <arg name="result" type="s" direction="out"/>
    </method>
    <signal name="JobEnded">
      <arg name="job" type="u"/>
      <arg name="outcome" type="s"/>
      <arg name="result" type="s"/>
    </signal>
    <property name="Version" type="s" access="read"/>
    <property name="PreviousVersion" type="s" access="read"/>
    <property name="DesiredVersion" type="s" access="read"/>
    <property name="Phase" type="s" access="read"/>
    <property name="OfferExpires" type="x" access="read"/>
    <property name="Progress" type="(stt)" access="read"/>
    <property name="Job" type="u" access="read"/>
    <property name="LastJob" type="(uss)" access="read"/>
  </interface>
</node>
