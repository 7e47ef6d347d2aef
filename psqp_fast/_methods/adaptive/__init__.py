"""The default method: the adaptive scheme that section 8 of the paper proposes."""
