"""Stage two: from measured errors to learning curves, with how far to trust them."""
