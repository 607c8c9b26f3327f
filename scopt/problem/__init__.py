"""The checked problem: P, D, the certificate and the stopping rule. Internal."""
