"""The shop's products: sales histories, demand, daily orders and plans."""
