"""The state that the serving tier and the pricing job share, in Redis or Valkey."""
