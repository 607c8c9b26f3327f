"""Newton's method for an additive model whose Hessian is too large to factorise whole."""
