"""The local search in one niche: CMSA-ES, helped by a quadratic surrogate."""
