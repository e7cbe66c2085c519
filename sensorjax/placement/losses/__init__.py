"""What each site's failure would lose: what only it sees or serves, and all that it cuts off."""
