# Two mailboxes, an A/B test, and a follow-up that depends on a click.
# Tracking needs the daemon to be started with --public-url.
schedules:
  - name: Office hours
    business_hours_start: "09:00"
    business_hours_end: "17:00"
    timezone: Europe/Berlin
    weekdays: [1, 2, 3, 4, 5]
    holidays: DE-BY

send_accounts:
  - custom_id: sales-1
    type: email
    from_email: sales1@example.com
    smtp: {host: smtp.example.com, port: 587, security: starttls, username: sales1, password: "${MAILBOX_PASSWORD}"}
    imap: {host: imap.example.com, port: 993, security: tls, username: sales1, password: "${MAILBOX_PASSWORD}"}
  - custom_id: sales-2
    type: email
    from_email: sales2@example.com
    warmup_enabled: true
    smtp: {host: smtp.example.com, port: 587, security: starttls, username: sales2, password: "${MAILBOX_PASSWORD}"}
    imap: {host: imap.example.com, port: 993, security: tls, username: sales2, password: "${MAILBOX_PASSWORD}"}

sequences:
  - custom_id: webinar
    name: Webinar invitation
    send_account_ids: [sales-1, sales-2]
    throttle: {max_per_minute: 2, schedule_id: Office hours, use_contact_timezone: true, jitter_seconds: 600}
    daily_send_limit: 80
    track_clicks: true
    goal_type: click
    goal_url: https://example.com/webinar
    stop_company_on_reply: true
    steps:
      - custom_id: invitation
        step_type: email
        subject: An hour on follow-ups
        body_html: <p>Hi {{ first_name }}, <a href="https://example.com/webinar">here is the programme</a>.</p>
        ab_test_enabled: true
        variant_b_subject: "{{ first_name }}, will you join us?"
        auto_winner: true
      - step_type: email
        delay_days: 3
        condition_type: clicked
        condition_step_id: invitation
        body_text: Is there anything that you would like us to cover?
      - step_type: email
        condition_type: not_clicked
        condition_step_id: invitation
        body_text: In case my last mail got buried, there are still places.
