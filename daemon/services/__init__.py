"""What a route or an actor can ask for. A service changes Postgres and signals; it knows no actor."""
