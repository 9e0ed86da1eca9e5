# The tip temperature of a cooling fin: k T'' = c T on (0, 1), T(0) = 1, T'(1) = 0, on 2 * 2^level cells.
{ input[$1] = $2 }
END {
    cells = 2 * 2 ^ level
    s = input["cooling"] / input["conductivity"] / cells ^ 2
    previous = 1; current = 1 + s / 2    # march from the tip, then scale
    for (i = 1; i < cells; i++) { following = (2 + s) * current - previous; previous = current; current = following }
    print "solved on", cells, "cells"
    printf "%.17g\n", 1 / current
}
