"""When to leave: questions about a departure time, answered by solving for that time and replaying the route."""
