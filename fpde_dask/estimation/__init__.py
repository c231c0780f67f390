"""Methods, partial sums, intervals and a-priori bounds."""
