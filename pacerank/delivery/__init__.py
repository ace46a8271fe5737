"""How the promises stand: what was delivered, and what is projected."""
