"""All talk with the outside: SMTP, IMAP, Twilio, WhatsApp, gateways and the LLM."""
