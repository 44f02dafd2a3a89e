OPENQASM 2.0;
include "qelib1.inc";
gate mcx q0,q1,q2,q3 { h q3; p(pi/8) q0; p(pi/8) q1; p(pi/8) q2; p(pi/8) q3; cx q0,q1; p(-pi/8) q1; cx q0,q1; cx q1,q2; p(-pi/8) q2; cx q0,q2; p(pi/8) q2; cx q1,q2; p(-pi/8) q2; cx q0,q2; cx q2,q3; p(-pi/8) q3; cx q1,q3; p(pi/8) q3; cx q2,q3; p(-pi/8) q3; cx q0,q3; p(pi/8) q3; cx q2,q3; p(-pi/8) q3; cx q1,q3; p(pi/8) q3; cx q2,q3; p(-pi/8) q3; cx q0,q3; h q3; }
gate qudit_permutation(param0,param1,param2,param3,param4,param5,param6,param7,param8,param9) q0,q1,q2,q3 { x q1; x q2; ccx q1,q2,q0; x q0; mcx q0,q2,q3,q1; mcx q0,q1,q3,q2; x q2; mcx q0,q1,q2,q3; ccx q0,q1,q2; x q3; cx q3,q2; x q0; x q1; mcx q0,q1,q3,q2; x q0; x q2; mcx q0,q2,q3,q1; x q1; x q3; mcx q1,q2,q3,q0; x q0; x q1; x q2; }
gate qudit_permutation_140487213724048(param0,param1,param2,param3,param4,param5,param6) q0,q1 { p(0.375) q0; p(-0.8750000000000001) q1; cx q1,q0; p(-0.875) q0; cx q0,q1; x q0; }
gate qudit_permutation_140487255762832(param0,param1,param2,param3,param4,param5,param6,param7,param8,param9) q0,q1,q2,q3 { x q1; x q3; mcx q0,q1,q3,q2; x q2; ccx q0,q2,q3; x q1; ccx q1,q2,q3; x q0; mcx q0,q1,q3,q2; x q0; x q2; x q3; }
qreg q[6];
qudit_permutation(3.0,4.0,5.0,2.0,6.0,3.0,8.0,7.0,0,1.0) q[4],q[5],q[0],q[1];
qudit_permutation_140487213724048(3.0,1.0,2.0,0,0.5,0,-1.25) q[2],q[3];
barrier q[0],q[1],q[2],q[3],q[4],q[5];
qudit_permutation_140487255762832(3.0,0,1.0,2.0,4.0,5.0,3.0,8.0,6.0,7.0) q[0],q[1],q[2],q[3];
barrier q[0],q[1],q[2],q[3],q[4],q[5];
