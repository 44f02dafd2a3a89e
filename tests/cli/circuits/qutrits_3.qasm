OPENQASM 3.0;
include "stdgates.inc";
gate mcx _gate_q_0, _gate_q_1, _gate_q_2, _gate_q_3 {
  h _gate_q_3;
  p(pi/8) _gate_q_0;
  p(pi/8) _gate_q_1;
  p(pi/8) _gate_q_2;
  p(pi/8) _gate_q_3;
  cx _gate_q_0, _gate_q_1;
  p(-pi/8) _gate_q_1;
  cx _gate_q_0, _gate_q_1;
  cx _gate_q_1, _gate_q_2;
  p(-pi/8) _gate_q_2;
  cx _gate_q_0, _gate_q_2;
  p(pi/8) _gate_q_2;
  cx _gate_q_1, _gate_q_2;
  p(-pi/8) _gate_q_2;
  cx _gate_q_0, _gate_q_2;
  cx _gate_q_2, _gate_q_3;
  p(-pi/8) _gate_q_3;
  cx _gate_q_1, _gate_q_3;
  p(pi/8) _gate_q_3;
  cx _gate_q_2, _gate_q_3;
  p(-pi/8) _gate_q_3;
  cx _gate_q_0, _gate_q_3;
  p(pi/8) _gate_q_3;
  cx _gate_q_2, _gate_q_3;
  p(-pi/8) _gate_q_3;
  cx _gate_q_1, _gate_q_3;
  p(pi/8) _gate_q_3;
  cx _gate_q_2, _gate_q_3;
  p(-pi/8) _gate_q_3;
  cx _gate_q_0, _gate_q_3;
  h _gate_q_3;
}
gate qudit_permutation(_gate_p_0, _gate_p_1, _gate_p_2, _gate_p_3, _gate_p_4, _gate_p_5, _gate_p_6, _gate_p_7, _gate_p_8, _gate_p_9) _gate_q_0, _gate_q_1, _gate_q_2, _gate_q_3 {
  x _gate_q_1;
  x _gate_q_2;
  ccx _gate_q_1, _gate_q_2, _gate_q_0;
  x _gate_q_0;
  mcx _gate_q_0, _gate_q_2, _gate_q_3, _gate_q_1;
  mcx _gate_q_0, _gate_q_1, _gate_q_3, _gate_q_2;
  x _gate_q_2;
  mcx _gate_q_0, _gate_q_1, _gate_q_2, _gate_q_3;
  ccx _gate_q_0, _gate_q_1, _gate_q_2;
  x _gate_q_3;
  cx _gate_q_3, _gate_q_2;
  x _gate_q_0;
  x _gate_q_1;
  mcx _gate_q_0, _gate_q_1, _gate_q_3, _gate_q_2;
  x _gate_q_0;
  x _gate_q_2;
  mcx _gate_q_0, _gate_q_2, _gate_q_3, _gate_q_1;
  x _gate_q_1;
  x _gate_q_3;
  mcx _gate_q_1, _gate_q_2, _gate_q_3, _gate_q_0;
  x _gate_q_0;
  x _gate_q_1;
  x _gate_q_2;
}
gate qudit_permutation_0(_gate_p_0, _gate_p_1, _gate_p_2, _gate_p_3, _gate_p_4, _gate_p_5, _gate_p_6) _gate_q_0, _gate_q_1 {
  p(0.375) _gate_q_0;
  p(-0.8750000000000001) _gate_q_1;
  cx _gate_q_1, _gate_q_0;
  p(-0.875) _gate_q_0;
  cx _gate_q_0, _gate_q_1;
  x _gate_q_0;
}
gate qudit_permutation_1(_gate_p_0, _gate_p_1, _gate_p_2, _gate_p_3, _gate_p_4, _gate_p_5, _gate_p_6, _gate_p_7, _gate_p_8, _gate_p_9) _gate_q_0, _gate_q_1, _gate_q_2, _gate_q_3 {
  x _gate_q_1;
  x _gate_q_3;
  mcx _gate_q_0, _gate_q_1, _gate_q_3, _gate_q_2;
  x _gate_q_2;
  ccx _gate_q_0, _gate_q_2, _gate_q_3;
  x _gate_q_1;
  ccx _gate_q_1, _gate_q_2, _gate_q_3;
  x _gate_q_0;
  mcx _gate_q_0, _gate_q_1, _gate_q_3, _gate_q_2;
  x _gate_q_0;
  x _gate_q_2;
  x _gate_q_3;
}
qubit[6] q;
qudit_permutation(3.0, 4.0, 5.0, 2.0, 6.0, 3.0, 8.0, 7.0, 0, 1.0) q[4], q[5], q[0], q[1];
qudit_permutation_0(3.0, 1.0, 2.0, 0, 0.5, 0, -1.25) q[2], q[3];
barrier q[0], q[1], q[2], q[3], q[4], q[5];
qudit_permutation_1(3.0, 0, 1.0, 2.0, 4.0, 5.0, 3.0, 8.0, 6.0, 7.0) q[0], q[1], q[2], q[3];
barrier q[0], q[1], q[2], q[3], q[4], q[5];
