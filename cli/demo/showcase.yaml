# More sequences for the console, each in a state of its own. They run as written.
sequences:
  - custom_id: trials
    name: Trial follow-up
    send_account_ids: [ben, cleo]
    throttle: &always
      max_per_minute: 20
      business_hours_start: "00:00"
      business_hours_end: "24:00"
      timezone: UTC
      weekdays: [1, 2, 3, 4, 5, 6, 7]
    track_opens: true
    steps:
      # A few people have no job_title, so they are held until someone supplies it.
      - step_type: email
        subject: How is the trial going, {{ first_name }}?
        body_html: <p>As {{ job_title }} at {{ company }}, what would you want Lantern to do next?</p>
      - step_type: email
        delay_days: 2
        body_html: <p>Your trial ends on Friday. Shall I extend it?</p>

  - custom_id: key-accounts
    name: Key accounts
    send_account_ids: [ada]
    throttle: *always
    steps:
      - step_type: linkedin_connect
        instructions: Connect with {{ first_name }} {{ last_name }} of {{ company }}.
        message: Hello {{ first_name }}, we both spend too long on stock counts.
      - step_type: email
        delay_seconds: 5
        subject: Good to connect
        body_text: Thank you for connecting, {{ first_name }}. May I show you Lantern?

  - custom_id: webinar
    name: Webinar invitation
    send_account_ids: [cleo]
    throttle: *always
    warmup_enabled: true
    warmup_start_volume: 5
    daily_send_limit: 30
    steps:
      - step_type: email
        subject: "Live: a warehouse counted in 40 minutes"
        body_text: Hello {{ first_name }}, we count a real warehouse on air next month. Shall I save you a seat?

  - custom_id: autumn
    name: Autumn win-back
    send_account_ids: [ada, ben]
    throttle:
      max_per_minute: 10
      business_hours_start: "09:00"
      business_hours_end: "17:00"
      timezone: America/New_York
      weekdays: [1, 2, 3, 4, 5]
      holidays: US
    daily_send_limit: 40
    steps:
      - step_type: email
        subject: A lot has changed, {{ first_name }}
        body_text: Lantern now reads damaged labels too. Would {{ company }} like another look?
      - step_type: email
        delay_days: 3
        body_text: In case it got buried, {{ first_name }}.
