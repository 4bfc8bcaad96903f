"""Classical pricers: for evaluation and for rows outside a network's domain, never for a loss."""
