name: trip
kind: booker
protect: quorum
steps:
  - id: flight
    at: [skyways, aerolink]   # alternatives, best first
    message: a seat
  - id: hotel
    at: role=hotel            # any peer with this label
    after: flight
    message: a room
  - id: car
    at: wheels
    after: flight
    optional: true
    message: a car
