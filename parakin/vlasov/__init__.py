"""The Vlasov equation on a periodic line: streaming, the electrostatic field, and the step that joins them."""
