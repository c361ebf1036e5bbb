# Usage: sh renew.sh PROCESS FILE SECONDS COMMAND...
# Repeats the command in the background, for as long as the process and the file are there.
process=$1 file=$2 seconds=$3
shift 3
while sleep "$seconds" && kill -0 "$process" && [ -f "$file" ]; do
    "$@"
done < /dev/null > /dev/null 2>&1 &
