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

XMLBIF = """<?xml version="1.0" encoding="US-ASCII"?>
<!DOCTYPE BIF [ <!ELEMENT BIF ( NETWORK )*> ]>
<BIF VERSION="0.3"><NETWORK><NAME>n</NAME>
<VARIABLE TYPE="nature"><NAME> a </NAME><OUTCOME>yes</OUTCOME><OUTCOME>no</OUTCOME></VARIABLE>
<VARIABLE><NAME>b</NAME>
  <OUTCOME>&lt;5</OUTCOME><OUTCOME>Asy/Patch</OUTCOME><OUTCOME><![CDATA[>=7.5]]></OUTCOME>
</VARIABLE>
<VARIABLE><NAME>c</NAME><OUTCOME>0</OUTCOME><OUTCOME>1</OUTCOME><PROPERTY>x</PROPERTY></VARIABLE>
<DEFINITION><FOR>a</FOR><TABLE>0.25 0.75</TABLE></DEFINITION>
<DEFINITION><FOR>b</FOR><TABLE>0.5 0.3 <!-- 9 --> 0.2</TABLE></DEFINITION>
<DEFINITION><FOR>c</FOR><GIVEN>b</GIVEN><GIVEN>a</GIVEN>
  <TABLE>0.1 0.9 0.4 0.6 0.2 0.8 0.4 0.6 1 0 0.4 0.6</TABLE>
</DEFINITION>
</NETWORK></BIF>
"""

NET = """% Written by hand
net { HR_Desc = "over two lines; with a } and 5%,
and a \\"quote\\""; node_size = (80 40); }
node a { label = "A"; states = ("yes" "no"); }
discrete node b { states = ("<5" "Asy/Patch" ">=7.5"); position = (1 2); }
node c { subtype = number; states = ("" ""); state_values = (0 1); }
potential (a) { data = ( 0.25 0.75 ); }
potential (b |) { data = ( 0.5 0.3 2E-001 ); experience = ( 10 ); }
potential (c | b a) {
  data = ((( 0.1 0.9 )  % b=<5 a=1
           ( 0.4 0.6 ))
          (( 0.2 0.8 ) ( 0.4 0.6 )) (( 1 0 ) ( 0.4 0.6 )));
}
"""

XDSL = """<?xml version="1.0" encoding="ISO-8859-1"?>
<smile version="1.0" id="n"><nodes>
<cpt id="a"><state id="yes"/><state id="no"/><probabilities>0.25 0.75</probabilities></cpt>
<cpt id="b"><state id="&lt;5"/><state id="Asy/Patch"/><state id=">=7.5"/>
  <probabilities>0.5 0.3 0.2</probabilities></cpt>
<cpt id="c"><state id="0"/><state id="1"/><parents>b a</parents>
  <probabilities>0.1 0.9 0.4 0.6 0.2 0.8 0.4 0.6 1 0 0.4 0.6</probabilities></cpt>
</nodes><extensions><genie><node id="a"><name>Not its name</name></node></genie></extensions>
</smile>
"""

EVERY_DIALECT = [UAI, BNLEARN, JAVABAYES, WITH_DEFAULT, XMLBIF, NET, XDSL]

# The same network, as two writers that break UAI's order save it.
PGMPY_UAI = """BAYES
3
2 3 2
3
1 0
1 1
3 0 1 2

2
0.25 0.75
3
0.5 0.3 0.2
12
0.1 0.4 0.2 0.4 1.0 0.4 0.9 0.6 0.8 0.6 0.0 0.6"""

PYAGRUM_UAI = """BAYES
3
2 3 2
3
1 0   # a
1 1   # b
3 0 1 2   # c

2
  0.25 0.75
3
  0.5 0.3 0.2
12
  0.1 0.9 0.4 0.6 0.2 0.8 0.4 0.6 1 0 0.4 0.6
"""

# Another network, with a noisy-MAX node and a deterministic one.
GATES = """<smile><nodes>
<cpt id="a"><state id="x"/><state id="y"/><state id="z"/>
  <probabilities>0.5 0.3 0.2</probabilities></cpt>
<deterministic id="b"><state id="on"/><state id="off"/><parents>a</parents>
  <resultingstates>off on off</resultingstates></deterministic>
<noisymax id="c"><state id="high"/><state id="low"/><state id="none"/><parents>a b</parents>
  <strengths>1 2 0 0 1</strengths>
  <parameters>0.6 0.3 0.1 0.2 0.3 0.5 0 0 1 0.1 0.7 0.2 0 0 1 1e-20 0.1 0.9</parameters>
</noisymax></nodes></smile>
"""
