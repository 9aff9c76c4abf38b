"""The HTTP API: routes, auth, errors, the OpenAPI document and the typed client."""
