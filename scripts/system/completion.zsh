#compdef holdfast
# zsh completion for holdfast(8). The program itself lists the candidates.

local -a typed candidates
local line result=1

# A URL's secret stays out of the child's arguments.
typed=("${(@)words[2,CURRENT]/*:\/\/*/URL}")
if [[ $PREFIX == --*=* ]]; then
    typed[-1]=("${PREFIX%%=*}" "")
    compset -P 1 '*='
fi

for line in "${(@f)$(${~words[1]} --complete "${typed[@]}" 2>/dev/null)}"; do
    if [[ $line == :files ]]; then
        _files && result=0
    elif [[ -n $line ]]; then
        line=${${line//:/\\:}%$'\t'}
        candidates+=("${line/$'\t'/:}")
    fi
done
_describe holdfast candidates && result=0
return result
