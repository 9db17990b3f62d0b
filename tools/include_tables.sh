#!/bin/sh
# Refreshes the generated tables in Markdown files. Each lies between `<!-- table: PATH -->` and
# `<!-- end -->`, where PATH is a file that `rangeann plot` wrote. Its title is left out, since the page
# introduces the table in its own words.
set -eu
for page in "$@"; do
    awk '
        /^<!-- end -->$/ { inside = 0 }
        !inside { print }
        /^<!-- table: .* -->$/ {
            inside = 1
            for (number = 1; (status = (getline line < $3)) > 0; number++) {
                if (number == 1) titled = line ~ /^\*\*/
                if (!titled || number > 2) print line
            }
            close($3)
            if (status < 0) { print FILENAME ": cannot read " $3 > "/dev/stderr"; exit 1 }
        }
    ' "$page" > "$page.new" || { rm "$page.new"; exit 1; }
    mv "$page.new" "$page"
done
