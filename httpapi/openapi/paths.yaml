# The first half of the OpenAPI description. components.yaml follows it.
openapi: 3.0.3
info:
  title: fpnode
  version: "1"
  description: >-
    Every peer serves these routes, and any peer serves any agent. The address and the
    token are in api.json in the peer's folder. An unknown field or parameter is refused.
  license: {name: MIT}
security: [{token: []}]
paths:
  /healthz:
    get:
      operationId: health
      summary: Tell whether the peer runs, or is starting
      security: []
      parameters: [&timeout {$ref: "#/components/parameters/timeout"}]
      responses:
        "200": {description: It runs., content: &text {text/plain: {schema: {type: string}}}}
        default: &problem {$ref: "#/components/responses/Problem"}
  /readyz:
    get:
      operationId: ready
      summary: Tell whether the peer can serve; if not, the problem says why
      security: []
      parameters: [*timeout]
      responses:
        "200": {description: It can., content: *text}
        default: *problem
  /:
    get:
      operationId: dashboard
      summary: Get the dashboard's page, which holds no data
      security: []
      parameters: [*timeout]
      responses:
        "200": {description: The page., content: {text/html: {schema: {type: string}}}}
        default: *problem
  /assets/{file}:
    parameters: [{name: file, in: path, required: true, schema: {type: string}}]
    get:
      operationId: dashboardFile
      summary: Get a script, style or picture of the dashboard
      security: []
      parameters: [*timeout]
      responses:
        "200": {description: The file., content: {"*/*": {schema: {type: string}}}}
        default: *problem
  /metrics:
    get:
      operationId: metrics
      summary: Read this peer's metrics
      description: This route alone also takes the metrics_token in api.json.
      parameters: [*timeout]
      responses:
        "200": {description: In the text format of Prometheus., content: *text}
        default: *problem
  /debug/pprof/{profile}:
    parameters: [{name: profile, in: path, required: true, schema: {type: string}, description: "profile, trace, heap, goroutine or another of Go's."}]
    get:
      operationId: profile
      summary: Profile this peer's process
      parameters:
        - {name: seconds, in: query, schema: {type: integer, minimum: 1}, description: How long profile or trace records.}
        - {name: debug, in: query, schema: {type: integer, enum: [0, 1, 2]}, description: Above 0 a snapshot comes as text.}
        - *timeout
      responses:
        "200":
          description: The profile.
          content: {<<: *text, application/octet-stream: {schema: {type: string, format: binary}}}
        default: *problem
  /v1/openapi.json:
    get:
      operationId: describe
      summary: Get this description
      parameters: [*timeout]
      responses:
        "200": {description: An OpenAPI document., content: {application/json: {schema: {type: object}}}}
        default: *problem
  /v1/node:
    get:
      operationId: info
      summary: Describe this peer
      parameters: [*timeout]
      responses:
        "200": {description: The peer., content: {application/json: {schema: {$ref: "#/components/schemas/Info"}}}}
        default: *problem
  /v1/ticket:
    get:
      operationId: ticket
      summary: Get a ticket, with which a new peer joins
      parameters: [*timeout]
      responses:
        "200": {description: It holds the cluster's secret., content: {application/json: {schema: {$ref: "#/components/schemas/Ticket"}}}}
        default: *problem
  /v1/secret:
    post:
      operationId: rotateSecret
      summary: Replace the cluster's secret, which revokes every ticket
      parameters: [*timeout]
      responses:
        "200": {description: It is replaced., content: {application/json: {schema: {$ref: "#/components/schemas/Rotation"}}}}
        default: *problem
  /v1/token:
    post:
      operationId: rotateToken
      summary: Replace this peer's token with the one given, or a random one
      parameters:
        - {name: grace, in: query, schema: {$ref: "#/components/schemas/Duration"}, description: "How long the old one still works, at most 24h."}
        - *timeout
      requestBody: {content: &token {application/json: {schema: {$ref: "#/components/schemas/Token"}}}}
      responses:
        "200": {description: The new token., content: *token}
        default: *problem
  /v1/stats:
    get:
      operationId: stats
      summary: Read this peer's counters
      parameters:
        - {name: keys, in: query, schema: {type: boolean}, description: "Also count the store's keys, which reads all of it."}
        - *timeout
      responses:
        "200": {description: The counters., content: {application/json: {schema: {$ref: "#/components/schemas/Stats"}}}}
        default: *problem
  /v1/check:
    get:
      operationId: check
      summary: Check the directory's invariants on every peer
      parameters:
        - {name: agent, in: query, schema: {type: string}, description: Check only this name.}
        - *timeout
      responses:
        "200": {description: What was found., content: {application/json: {schema: {$ref: "#/components/schemas/Report"}}}}
        default: *problem
  /v1/backup:
    get:
      operationId: backup
      summary: Stream an archive of one moment of the whole cluster
      description: The timeout applies until the first byte. After a later failure, the connection is cut.
      parameters:
        - {name: partial, in: query, schema: {type: boolean}, description: "Leave out the peers that are down, and do not fail. The manifest names them."}
        - *timeout
      responses:
        "200": {description: "The archive, which holds the cluster's secrets.", content: {application/x-tar: {schema: {type: string, format: binary}}}}
        default: *problem

  /v1/peers:
    get:
      operationId: listPeers
      summary: List the members, this one included
      parameters:
        - &limit {$ref: "#/components/parameters/limit"}
        - &cursor {$ref: "#/components/parameters/cursor"}
        - *timeout
      responses:
        "200": {description: A page., content: {application/json: {schema: {$ref: "#/components/schemas/PeerList"}}}}
        default: *problem
  /v1/peers/{peer}:
    parameters: &peer [{name: peer, in: path, required: true, schema: {type: string}, description: A peer's name or libp2p ID.}]
    delete:
      operationId: forgetPeer
      summary: Remove a dead peer for good
      parameters:
        - {name: force, in: query, schema: {type: boolean}, description: Go on although agents would be lost.}
        - *timeout
      responses:
        "204": {description: It is no member any more.}
        default: *problem
  /v1/peers/{peer}/agents:
    parameters: *peer
    get:
      operationId: lastSeenOn
      summary: List the agents that would be lost with a peer
      parameters: [*limit, *cursor, *timeout]
      responses:
        "200": &agents {description: A page., content: {application/json: {schema: {$ref: "#/components/schemas/AgentList"}}}}
        default: *problem
  /v1/drain:
    post:
      operationId: drain
      summary: Move every agent off this peer
      description: The time-out is 5m unless given. The drain is given up if the client disconnects.
      parameters:
        - {name: leave, in: query, schema: {type: boolean}, description: "Then leave the cluster, and stop."}
        - {name: force, in: query, schema: {type: boolean}, description: Leave even if the place's store has keys.}
        - *timeout
      responses:
        "200": &drain {description: The latest drain., content: {application/json: {schema: {$ref: "#/components/schemas/DrainProgress"}}}}
        default: *problem
    get:
      operationId: drainProgress
      summary: Tell how far the latest drain has got
      parameters: [*timeout]
      responses: {"200": *drain, default: *problem}

  /v1/agents:
    get:
      operationId: listAgents
      summary: List the cluster's agents
      parameters:
        - {name: host, in: query, schema: {type: string}, description: Only those on this peer.}
        - {name: search, in: query, schema: {type: string}, description: "Only those whose names contain this, in either case."}
        - *limit
        - *cursor
        - *timeout
      responses: {"200": *agents, default: *problem}
  /v1/agents/{name}:
    parameters: &name [{$ref: "#/components/parameters/name"}]
    put:
      operationId: spawn
      summary: Start an agent
      parameters: [*timeout]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Spec"}}}}
      responses:
        "201": &agent {description: The agent., content: {application/json: {schema: {$ref: "#/components/schemas/Agent"}}}}
        default: *problem
    get:
      operationId: locate
      summary: Find an agent by routing to it
      parameters: [*timeout]
      responses: {"200": *agent, default: *problem}
    delete:
      operationId: stop
      summary: Stop an agent, and free its name
      parameters: [*timeout]
      responses:
        "204": {description: It has stopped.}
        default: *problem
  /v1/agents/{name}/move:
    parameters: *name
    post:
      operationId: move
      summary: Move an agent, and wait until it runs there
      parameters: [*timeout]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Move"}}}}
      responses: {"200": *agent, default: *problem}
  /v1/agents/{name}/protect:
    parameters: *name
    post:
      operationId: protect
      summary: Change an agent's level of protection, and wait until that holds
      parameters: [*timeout]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Level"}}}}
      responses: {"200": *agent, default: *problem}
  /v1/agents/{name}/upgrade:
    parameters: *name
    post:
      operationId: upgrade
      summary: Swap an agent's code between two steps
      parameters: [*timeout]
      requestBody: {required: true, content: &kind {application/json: {schema: {$ref: "#/components/schemas/Kind"}}}}
      responses: {"200": *agent, default: *problem}
  /v1/agents/{name}/recover:
    parameters: *name
    post:
      operationId: recover
      summary: Restart a protected agent that cannot go on by itself
      parameters:
        - {name: force, in: query, schema: {type: boolean}, description: "Without it, the answer is a conflict that says what would happen."}
        - *timeout
      responses:
        "200": {description: It runs again., content: {application/json: {schema: {$ref: "#/components/schemas/Recovery"}}}}
        default: *problem
  /v1/recover:
    post:
      operationId: recoverAll
      summary: Restart every protected agent that cannot commit
      description: The time-out is 5m unless given.
      parameters:
        - {name: force, in: query, schema: {type: boolean}, description: "Without it, the answer is a conflict that names them, if there are any."}
        - *timeout
      responses:
        "200": {description: They run again., content: {application/json: {schema: {$ref: "#/components/schemas/RecoveryList"}}}}
        default: *problem
  /v1/agents/{name}/set-aside:
    parameters: *name
    post:
      operationId: setAside
      summary: Make the next try of a failing step its last
      parameters:
        - {name: step, in: query, schema: {type: string}, description: "The step's ID. Without it, all of the agent's failing steps."}
        - *timeout
      responses:
        "202": {description: That try comes within 5 seconds.}
        default: *problem
  /v1/agents/{name}/messages:
    parameters: *name
    post:
      operationId: send
      summary: Send a message
      parameters:
        - {name: Idempotency-Key, in: header, schema: {type: string}, description: "Of the messages with one key, the agent handles the first, and answers the others with its reply. The key may be bare, or a quoted string."}
        - {name: traceparent, in: header, schema: {type: string}, description: "As in W3C Trace Context. It reaches the handler, and the messages that it sends. A malformed or repeated one is ignored."}
        - {name: route, in: query, schema: {type: string, enum: [simple, flood, failover]}}
        - {name: trace, in: query, schema: {type: boolean}, description: Answer with Fpnode-Path. Not for an asynchronous message.}
        - {name: async, in: query, schema: {type: boolean}, description: Answer once the message is in this peer's durable outbox.}
        - {name: delay, in: query, schema: &duration {$ref: "#/components/schemas/Duration"}, description: Have it handled no sooner than this. It implies async.}
        - {name: kind, in: query, schema: {type: string}, description: Spawn the agent first if it does not exist.}
        - {name: protect, in: query, schema: {$ref: "#/components/schemas/Protection"}, description: The protection of an agent that is spawned so.}
        - *timeout
      requestBody: {content: &bytes {application/octet-stream: {schema: {type: string, format: binary}}}}
      responses:
        "200":
          description: The reply. The step is committed.
          content: *bytes
          headers:
            Fpnode-Host: {required: true, schema: {type: string}, description: The peer on which the step ran.}
            Fpnode-Hops: {required: true, schema: {type: integer}, description: The links that the message crossed.}
            Fpnode-Path: {schema: {type: string}, description: "The peers from sender to host, joined by commas."}
        "202": {description: It will take effect or become a dead letter.}
        default: *problem
  /v1/agents/{name}/inbox:
    parameters: *name
    get:
      operationId: readInbox
      summary: Read or follow a mailbox
      parameters:
        - {name: after, in: query, schema: &sequence {$ref: "#/components/schemas/Count"}, description: Skip the messages up to this seq.}
        - {name: wait, in: query, schema: *duration, description: Hold a read that finds nothing for so long.}
        - {name: Last-Event-ID, in: header, schema: *sequence, description: Resume an event stream after this seq.}
        - *limit
        - *cursor
        - *timeout
      responses:
        "200":
          description: A page, or under Accept text/event-stream one event for each Mail.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Inbox"}}
            text/event-stream: {schema: {type: string}}
        default: *problem
    delete:
      operationId: trimInbox
      summary: Remove messages from a mailbox
      parameters:
        - {name: through, in: query, required: true, schema: *sequence, description: The seq of the last one to remove.}
        - *timeout
      responses:
        "204": {description: They are gone.}
        default: *problem
  /v1/agents/{name}/tables:
    parameters: *name
    get:
      operationId: tables
      summary: Read this peer's directory tables for a name
      parameters: [*timeout]
      responses:
        "200": {description: The tables., content: {application/json: {schema: {$ref: "#/components/schemas/Tables"}}}}
        default: *problem
  /v1/agents/{name}/trail:
    parameters: *name
    get:
      operationId: trail
      summary: Read every peer's directory tables for a name
      parameters: [*timeout]
      responses:
        "200": {description: The tables., content: {application/json: {schema: {$ref: "#/components/schemas/Trail"}}}}
        default: *problem
  /v1/agents/{name}/state:
    parameters: *name
    get:
      operationId: inspectAgent
      summary: Look inside an agent, without running its handler
      parameters: [*limit, *cursor, *timeout]
      responses:
        "200": {description: A page. Only the first has more than folders., content: {application/json: {schema: {$ref: "#/components/schemas/State"}}}}
        default: *problem
  /v1/agents/{name}/state/{folder}:
    parameters:
      - {$ref: "#/components/parameters/name"}
      - {name: folder, in: path, required: true, schema: {type: string}, description: "A folder's name, percent-encoded."}
    get:
      operationId: readFolder
      summary: Read one of an agent's folders
      description: &streamed The timeout applies until the first byte. After a later failure, the connection is cut.
      parameters: [*timeout]
      responses:
        "200": {description: Its bytes., content: &octets {application/octet-stream: {schema: {type: string, format: binary}}}}
        default: *problem
  /v1/agents/{name}/export:
    parameters: *name
    get:
      operationId: exportAgent
      summary: Stream a file with one moment of an agent
      description: *streamed
      parameters: [*timeout]
      responses:
        "200": {description: The file., content: *octets}
        default: *problem
  /v1/import:
    post:
      operationId: importAgent
      summary: Start a new agent on this peer, from the file of an export
      description: Without a timeout, it waits up to 5m once the file has arrived. A timeout covers the upload too.
      parameters:
        - {name: as, in: query, schema: {type: string}, description: "Its name, if not the exported one."}
        - {name: protect, in: query, schema: {$ref: "#/components/schemas/Protection"}, description: "Its level, if not the exported one."}
        - *timeout
      requestBody: {required: true, content: *octets}
      responses:
        "201": {description: It runs., content: {application/json: {schema: {$ref: "#/components/schemas/Imported"}}}}
        default: *problem

  /v1/modules:
    post:
      operationId: uploadModule
      summary: Store a WebAssembly module
      parameters: [*timeout]
      requestBody: {required: true, content: {application/wasm: {schema: {type: string, format: binary}}}}
      responses:
        "201": {description: "Its kind, for a spawn or an upgrade through any peer.", content: *kind}
        default: *problem

  /v1/failing:
    get:
      operationId: listFailing
      summary: List the steps that have failed, and are being tried again
      parameters:
        - {name: agent, in: query, schema: {type: string}, description: Only this agent's.}
        - *limit
        - *cursor
        - *timeout
      responses:
        "200": {description: A page., content: {application/json: {schema: {$ref: "#/components/schemas/FailingList"}}}}
        default: *problem
  /v1/dead-letters:
    get:
      operationId: listDeadLetters
      summary: List the cluster's dead letters, oldest first
      parameters: [*limit, *cursor, *timeout]
      responses:
        "200": {description: A page., content: {application/json: {schema: {$ref: "#/components/schemas/LetterList"}}}}
        default: *problem
  /v1/dead-letters/{id}:
    parameters: &letter [{name: id, in: path, required: true, schema: {type: string}}]
    delete:
      operationId: dropDeadLetter
      summary: Drop a dead letter
      parameters: [*timeout]
      responses:
        "204": {description: It is gone.}
        default: *problem
  /v1/dead-letters/{id}/resend:
    parameters: *letter
    post:
      operationId: resendDeadLetter
      summary: Send a dead letter again, and drop it
      parameters:
        - {name: force, in: query, schema: {type: boolean}, description: "Resend one that is in doubt, and has no key to keep it from taking effect twice."}
        - *timeout
      responses:
        "202": {description: It is in this peer's durable outbox.}
        default: *problem

  /v1/itineraries:
    post:
      operationId: launch
      summary: Start an agent on an itinerary
      parameters: [*timeout]
      requestBody:
        required: true
        description: The itinerary file. The content type is not looked at.
        content:
          application/yaml: {schema: {type: string}}
          application/json: {schema: {type: object}}
      responses:
        "201":
          description: The journey has begun.
          content: {application/json: {schema: {$ref: "#/components/schemas/Launch"}}}
          headers: {Location: {required: true, schema: {type: string}}}
        default: *problem
  /v1/itineraries/{name}:
    parameters: *name
    get:
      operationId: journey
      summary: Read a journey's progress
      parameters:
        - {name: wait, in: query, schema: *duration, description: "Hold the answer for so long, or until the journey ends."}
        - {name: settled, in: query, schema: {type: integer, minimum: 1}, description: End the wait once so many steps are no longer pending.}
        - *timeout
      responses:
        "200": {description: The journey., content: {application/json: {schema: {$ref: "#/components/schemas/Journey"}}}}
        default: *problem
  /v1/place/{key}:
    parameters: [{name: key, in: path, required: true, schema: {type: string}}]
    get:
      operationId: place
      summary: Read a key of this peer's place
      parameters: [*timeout]
      responses:
        "200": {description: The committed value., content: *bytes}
        default: *problem
