"""IEEE C37.118.2 over TCP: `frames` cuts the stream, `decoder` reads frames, `signals` names what they hold."""
