"""The health of a stream: what arrives, and which link of the chain is broken."""
