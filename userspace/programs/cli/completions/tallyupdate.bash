# bash completion for tallyupdate
# shellcheck shell=bash

_tallyupdate() {
  local current=${COMP_WORDS[COMP_CWORD]} words
  case $COMP_CWORD:${COMP_WORDS[COMP_CWORD - 1]}:$current in
    *:--reboot:*) words='auto soft full none' ;;
    *:*:-*) words=$({ tallyupdate --help; tallyupdate "${COMP_WORDS[1]}" --help; } 2>/dev/null | grep -oE -- '--[a-z-]+') ;;
    1:*) words='keygen bundle sign image inspect install poll rollback reset resume cancel hold status history prepare start apply revert' ;;
    *) return ;;
  esac
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

complete -o default -F _tallyupdate tallyupdate
