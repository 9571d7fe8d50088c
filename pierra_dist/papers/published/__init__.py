"""The paper's SDP (18), and two ways to solve it: its Algorithm 3, and a splitting."""
