"""Works out what customers owe, from the terms on which deals were sold and what was delivered."""
