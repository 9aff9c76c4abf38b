# One mailbox and a sequence of three mails. Put in your own address, servers and words.
send_accounts:
  - custom_id: my-mailbox
    type: email
    from_email: you@example.com
    from_name: Your Name
    signature: |
      Your Name
      Your Company, 1 Your Street, Your Town
    smtp:
      host: smtp.example.com
      port: 587
      security: starttls
      password: ${MAILBOX_PASSWORD}
    # Replies and bounces are read from here, and stop the follow-ups.
    imap:
      host: imap.example.com
      port: 993
      security: tls
      password: ${MAILBOX_PASSWORD}
    daily_limit: 50

sequences:
  - custom_id: intro
    name: Introduction
    send_account_ids: [my-mailbox]
    throttle:
      max_per_minute: 1
      business_hours_start: "09:00"
      business_hours_end: "17:00"
      timezone: Europe/Berlin
      weekdays: [1, 2, 3, 4, 5]
    steps:
      - custom_id: opener
        step_type: email
        subject: 'A question about {{ company | default: "your team" }}'
        body_text: |
          {Hi|Hello} {{ first_name | default: "there" }},

          Who looks after purchasing at {{ company | default: "your company" }}?
      # With no subject, a follow-up is a "Re:" in the same thread.
      - custom_id: nudge
        step_type: email
        delay_days: 3
        body_text: |
          In case my mail got buried: is there someone I should ask instead?
      - custom_id: goodbye
        step_type: email
        delay_days: 4
        body_text: |
          I will leave it here. If the time comes, just answer this mail.
