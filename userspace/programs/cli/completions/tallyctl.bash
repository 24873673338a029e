# bash completion for tallyctl
# shellcheck shell=bash

_tallyctl() {
  local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} verb='' second='' word words
  local verbs='status list explain history doctor health is-installed kernel-identify bless mark arm set-default
    set-preferred set-oneshot set-sysfail set-timeout set-timeout-oneshot reboot-to-firmware try-watchdog install update
    remove random-seed unlink cleanup add-kernel remove-kernel rauc mirror snapshot'
  for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    [[ -z $second && $verb =~ ^(mirror|snapshot)$ && $word != -* ]] && second=$word
    [[ -z $verb && $verbs =~ (^|[[:space:]])"$word"($|[[:space:]]) ]] && verb=$word
  done

  case $previous:$verb:$current in
    --*-path:* | --*-dir:* | --root:* | --loader:* | --image:*) return ;;
    *:*:-*) words=$(tallyctl --help; [[ -z $verb ]] || tallyctl "$verb" ${second:+"$second"} --help) && words=$(grep -oE -- '--[a-z-]+' <<<"$words") ;;
    *::*) words=$verbs ;;
    bless:*) words='status good bad indeterminate' ;;
    mirror:*) words='add remove sync list' ;;
    snapshot:*) words='enable disable list diff create restore delete retry' ;;
    set-timeout*) words='menu-hidden menu-force menu-disabled' ;;
    reboot-to-firmware:*) words='yes no' ;;
    mark:* | arm:* | unlink:* | set-*) words=$(tallyctl list 2>/dev/null | sed -n 's/^ *id: \([[:alnum:]+_.@~-]*\)$/\1/p') ;;
    *:mark:*) words='good bad' ;;
    *) return ;;
  esac
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

complete -o default -F _tallyctl tallyctl
