# bash completion for holdfast(8). The program itself lists the candidates.
# shellcheck shell=bash

_holdfast() {
    # Not COMP_WORDS, which is split at the colons of a URL.
    local line=${COMP_LINE:0:COMP_POINT} words candidate
    read -ra words <<<"$line"
    [[ $line == *[[:space:]] ]] && words+=("")
    if [[ ${words[-1]} == --*=* ]]; then
        words=("${words[@]:0:${#words[@]}-1}" "${words[-1]%%=*}" "${words[-1]#*=}")
    fi
    local typed=${words[-1]} kept=
    # bash replaces only what follows the last colon.
    [[ $typed == *:* && $COMP_WORDBREAKS == *:* ]] && kept=${typed%:*}:

    COMPREPLY=()
    # A URL's secret stays out of the child's arguments.
    words=("${words[@]/*:\/\/*/URL}")
    while IFS=$'\t' read -r candidate _; do
        if [[ $candidate == :files ]]; then
            compopt -o default 2>/dev/null
        elif [[ $candidate == "$typed"* ]]; then
            COMPREPLY+=("${candidate#"$kept"}")
        fi
    done < <("${words[0]/#\~/$HOME}" --complete "${words[@]:1}" 2>/dev/null)
}

complete -F _holdfast holdfast
