"""One row accessor for dense and CSR data, and the products built on it. Internal."""
