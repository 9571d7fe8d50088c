"""Methods that find good solutions, and the first bounds that come with them."""
