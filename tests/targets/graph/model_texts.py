"""One small network, written in each dialect."""

import numpy as np

UAI = """MARKOV
3
2 3 2
3
1 0
1 1
3 1 0 2

2
0.25 0.75
3
0.5 0.3 0.2
12
0.1 0.9  0.4 0.6
0.2 0.8  0.4 0.6
1 0      0.4 0.6
"""

BNLEARN = """network unknown {
}
variable a {
  type discrete [ 2 ] { yes, no };
}
variable b {
  type discrete [ 3 ] { <5, Asy/Patch, >=7.5 };
}
variable c {
  type discrete [ 2 ] { 0, 1 };
}
probability ( a ) {
  table 0.25, 0.75;
}
probability ( b ) {
  table 0.5, 0.3, 2e-1;
}
probability ( c | b, a ) {
  (>=7.5, no) 0.4, 0.6;
  (<5, yes) 0.1, 0.9;
  (Asy/Patch, no) 0.4, 0.6;
  (Asy/Patch, yes) 0.2, 0.8;
  (<5, no) 0.4, 0.6;
  (>=7.5, yes) 1.0, 0.0;
}
"""

JAVABAYES = """// A comment with a " and a }
network "a {net}" { /* over
two lines; */
    property "anything; at // all" ;
}
probability ( "a" ) { table 0.25 0.75 ; }
variable "a" { // 2 values
    type discrete[2] { "yes" "no" };
    property position = (1, 2) at file://x ;
}
variable "b" { type discrete[3] { "<5" "Asy/Patch" ">=7.5" }; }
variable "c" { property x; type discrete[2] { "0" "1" }; }
probability ( "b" ) { default 0.5 0.3 0.2 ; }
probability ( "c" "b" "a" ) {
    table 0.1 0.4 0.2 0.4 1 0.4
          0.9 0.6 0.8 0.6 0 0.6 ;
}
"""

WITH_DEFAULT = (
    JAVABAYES[: JAVABAYES.index("    table 0.1")]
    + '("<5" "yes") 0.1 0.9; default 0.4 0.6; (Asy/Patch yes) .2 .8; (">=7.5", yes) 1 0; }'
)

_CHILD = np.array([[[0.1, 0.9], [0.2, 0.8], [1, 0]], [[0.4, 0.6]] * 3])
WEIGHTS = np.einsum("a,b,abc->abc", [0.25, 0.75], [0.5, 0.3, 0.2], _CHILD)
