"""One page under given prices: decode, check, score, match, count. `pipeline` runs them."""
