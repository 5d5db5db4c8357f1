services:
  dynastruct:
    build: .
    environment:
      DYNASTRUCT_API_KEY: ${DYNASTRUCT_API_KEY:?set DYNASTRUCT_API_KEY to a long random string}
      # Passed on only if it is set.
      DYNASTRUCT_READ_KEY:
    ports:
      - "127.0.0.1:7450:7450"
    volumes:
      - data:/data
    restart: unless-stopped
    # Longer than the server waits for the requests in flight.
    stop_grace_period: 75s

volumes:
  data:
