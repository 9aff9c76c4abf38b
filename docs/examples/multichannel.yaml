# A mail, then an SMS to those who have not opened it, WhatsApp, a call and LinkedIn.
# The daemon needs --public-url. Give each provider its account's callback_url.
send_accounts:
  - custom_id: sales-mailbox
    type: email
    from_email: sales@example.com
    smtp: {host: smtp.example.com, password: "${MAILBOX_PASSWORD}"}
    imap: {host: imap.example.com, password: "${MAILBOX_PASSWORD}"}
  - custom_id: sales-number
    type: twilio
    account_sid: AC00000000000000000000000000000000
    auth_token: ${TWILIO_AUTH_TOKEN}
    from_number: "+14155550100"
  - custom_id: sales-whatsapp
    type: whatsapp
    phone_number_id: "100000000000000"
    access_token: ${WHATSAPP_ACCESS_TOKEN}
    app_secret: ${WHATSAPP_APP_SECRET}
    verify_token: ${WHATSAPP_VERIFY_TOKEN}
  - custom_id: linkedin-tool
    type: gateway
    url: https://tool.example.com/steps
    secret: ${GATEWAY_SECRET}

sequences:
  - custom_id: demo-request
    name: After a demo request
    send_account_ids: [sales-mailbox, sales-number, sales-whatsapp]
    track_opens: true
    throttle:
      max_per_minute: 5
      business_hours_start: "09:00"
      business_hours_end: "17:00"
      timezone: Europe/London
      weekdays: [1, 2, 3, 4, 5]
      use_contact_timezone: true
    steps:
      - step_type: email
        custom_id: first-mail
        subject: Your demo
        body_html: <p>Hi {{ first_name }}, which day suits you for the demo?</p>
      - step_type: sms
        delay_days: 2
        condition_type: not_opened
        condition_step_id: first-mail
        message: Hi {{ first_name }}, we have mailed you about your demo. Reply STOP to opt out.
      - step_type: whatsapp
        delay_days: 2
        template:
          name: demo_reminder
          language: en_US
          body: [{type: text, text: "{{ first_name }}"}]
      - step_type: call
        delay_days: 2
        say: Hello {{ first_name }}. Your demo is ready to book. The details are in our mail.
      # A task: the sequence waits until someone completes or skips it.
      - step_type: linkedin_connect
        delay_days: 1
        instructions: Connect with {{ first_name }}, and mention the demo.
      # Not a task, since it names a gateway.
      - step_type: linkedin_message
        delay_days: 2
        send_account_id: linkedin-tool
        message: Thanks for connecting, {{ first_name }}.
