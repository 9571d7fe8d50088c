"""People's files, as they are, turned into problems. What was assumed is logged; what is ambiguous is refused."""
