#!/bin/sh
awk -v k="$1" '{ print "node ux uy"; print 1, 0, -k / $1 / 1000; print ""; print "node fx fy"; print 1, 0, k }' case/stiffness
