# The second half of the OpenAPI description. paths.yaml precedes it.
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  parameters:
    name: {name: name, in: path, required: true, schema: {type: string}, description: "An agent's name, percent-encoded."}
    timeout:
      name: timeout
      in: query
      schema: {$ref: "#/components/schemas/Duration"}
      description: How long the peer may take. It is 30s unless given, and is cut to 5m.
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1}, description: The most that a page holds.}
    cursor: {name: cursor, in: query, schema: {type: string}, description: The next of the page before.}
  responses:
    Problem:
      description: >-
        A refusal or a failure. After unavailable nothing has happened. After outcome_unknown
        it may yet happen, so retry with the same Idempotency-Key.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
  schemas:
    Count: {type: integer, format: int64, minimum: 0}
    Duration: {type: string, description: A number with a unit as in Go., example: 1.5s}
    PeerNames: {type: array, items: {type: string}}
    Protection: {type: string, enum: [memory, disk, guarded, quorum, voted]}
    Problem:
      type: object
      required: [title, status, code, detail]
      properties:
        title: &string {type: string}
        status: {type: integer}
        code:
          type: string
          enum: [invalid, unknown_kind, unknown_peer, unauthorized, unknown_agent, not_found, name_taken, move_refused,
            conflict, agent_lost, too_large, handler_failed, overloaded, unavailable, disk_full, outcome_unknown]
        detail: *string

    Info:
      type: object
      required: [name, id, cluster, addrs, redundancy, version]
      properties:
        name: *string
        id: &id {type: string, description: The peer's libp2p identity.}
        cluster: {type: string, description: "The cluster's ID, which each founding draws afresh."}
        addrs: {type: array, items: *string, description: The multiaddrs at which other peers reach it.}
        redundancy: {type: integer, description: The cluster's N.}
        version: *string
    Ticket:
      type: object
      required: [ticket]
      properties: {ticket: *string}
    Rotation:
      type: object
      required: [unreachable]
      properties: {unreachable: {$ref: "#/components/schemas/PeerNames"}}
    Token:
      type: object
      properties: {token: {type: string, pattern: "^[A-Za-z0-9._~+/=-]{22,256}$"}}
    Peer:
      type: object
      required: [name, id, state, labels]
      properties:
        name: *string
        id: *id
        state: {type: string, enum: [alive, suspect, left]}
        labels: {type: object, additionalProperties: *string}
        disk: {type: string, enum: [full, stalled], description: Absent unless something is known to be wrong.}
    PeerList:
      type: object
      required: [peers]
      properties:
        peers: {type: array, items: {$ref: "#/components/schemas/Peer"}}
        next: &next {type: string, description: "Set while more remain, even if this page is short or empty."}
    DrainProgress:
      type: object
      required: [state, agents, moved]
      properties:
        state: {type: string, enum: [serving, draining, drained, leaving]}
        agents: {type: integer, description: Those that were here when the drain began.}
        moved: {type: integer}
        waiting: {type: string, description: Something that the drain waits for.}
    Stats:
      type: object
      description: What the peer has done since it started, and from agents on, what it has now.
      required: [acks_sent, acks_resent, steps, forwards, duplicates, probes, arrivals, departures, repairs, takeovers, forks,
        failing, commits, frames_sent, bytes_sent, frames_dropped, held, outbox, resident, dead_letters, undecided,
        abandoned, goroutines, heap_bytes, deliveries, failures, latency, hops, resends, commit_time, agents, short,
        agent_inboxes, agent_outboxes, running, queued_bytes, settled, disk, disk_free_bytes, disk_reserve_bytes]
      properties:
        deliveries: &count {$ref: "#/components/schemas/Count"}
        failures: {type: object, additionalProperties: *count, description: By error code.}
        latency: &histogram {$ref: "#/components/schemas/Histogram"}
        hops: *histogram
        resends: *count
        acks_sent: *count
        acks_resent: *count
        steps: *count
        forwards: *count
        duplicates: *count
        probes: *count
        arrivals: *count
        departures: *count
        repairs: *count
        takeovers: *count
        forks: *count
        failing: *count
        commits: *count
        commit_time: *histogram
        frames_sent: *count
        bytes_sent: *count
        frames_dropped: *count
        agents: {type: object, additionalProperties: *count, description: By protection.}
        short: *count
        agent_inboxes: *count
        agent_outboxes: *count
        running: *count
        queued_bytes: *count
        held: *count
        outbox: *count
        resident: *count
        dead_letters: *count
        undecided: *count
        abandoned: *count
        settled: {type: boolean, description: The registrars have taken in the last change of members.}
        awaited: &peers {$ref: "#/components/schemas/PeerNames"}
        disk: {type: string, enum: [ok, full, stalled]}
        disk_free_bytes: *count
        disk_reserve_bytes: *count
        goroutines: *count
        heap_bytes: *count
        keys: *count
    Histogram:
      type: object
      required: [count, sum, buckets]
      properties:
        count: *count
        sum: {type: number}
        buckets: {type: array, items: {$ref: "#/components/schemas/Bucket"}, description: "Lowest first, and each includes those before it."}
    Bucket:
      type: object
      required: [at_most, count]
      properties: {at_most: {type: number, description: Times are in seconds.}, count: *count}
    Report:
      type: object
      required: [ok, agents, changing, violations, unreachable]
      properties:
        ok: {type: boolean, description: "Every peer answered, and nothing is wrong."}
        agents: *count
        changing: {type: integer, description: The agents whose tables changed while they were read.}
        short: {type: integer, description: "The protected agents, among the others, that lack a guard or a witness, or whose peer did not answer."}
        violations: {type: array, items: {$ref: "#/components/schemas/Violation"}}
        unreachable: *peers
        renamed:
          type: array
          description: The members that have a derived name, because another has the one that they asked for.
          items: {type: object, required: [peer, wanted], properties: {peer: *string, wanted: *string}}
    Violation:
      type: object
      required: [agent, invariant, sites, detail]
      properties: {agent: *string, invariant: *string, sites: *peers, detail: *string}

    Spec:
      type: object
      required: [kind]
      properties:
        kind: *string
        "on": {type: string, description: "A peer, or a label such as zone=eu. The default is this peer."}
        protect: &protection {$ref: "#/components/schemas/Protection"}
        guards: {type: integer, minimum: 1}
        replicas: {type: integer, enum: [3, 5, 7]}
        witnesses: *peers
        optimistic: {type: boolean}
    Level:
      type: object
      required: [protect]
      properties:
        protect: *protection
        guards: {type: integer, minimum: 1}
        replicas: {type: integer, enum: [3, 5, 7]}
        witnesses: *peers
    Move:
      type: object
      required: [to]
      properties: {to: {type: string, description: "A peer, or a label such as zone=eu."}}
    Kind:
      type: object
      required: [kind]
      properties: {kind: *string}
    Agent:
      type: object
      required: [name, kind, host, epoch, counter, protect]
      properties:
        name: *string
        kind: *string
        host: *string
        epoch: *count
        counter: *count
        protect: *protection
        guards: *peers
        witnesses: *peers
        short: {type: integer, description: The guards or witnesses that it lacks or cannot reach.}
        recoverable: {type: boolean, description: "With the peer asked about, it would lose only its majority."}
    AgentList:
      type: object
      required: [agents]
      properties:
        agents: {type: array, items: &agentSchema {$ref: "#/components/schemas/Agent"}}
        next: *next
        unreachable: *peers
    Recovery:
      type: object
      required: [agent, from, replica, missing]
      properties:
        agent: *agentSchema
        from: {type: string, description: The peer that had the replica.}
        replica: &replica {$ref: "#/components/schemas/Replica"}
        missing: *peers
    RecoveryList:
      type: object
      required: [recovered]
      properties:
        recovered: {type: array, items: {$ref: "#/components/schemas/Recovery"}}
    Replica:
      type: object
      required: [host, epoch, counter, witnesses, version]
      properties: {host: *string, epoch: *count, counter: *count, witnesses: *peers, version: *count}
    Pointer:
      type: object
      required: [site, epoch, counter]
      properties: {site: *string, epoch: *count, counter: *count}
    Tables:
      type: object
      required: [present, epoch, mob, loc, pres, ack]
      properties: &tables
        present: {type: boolean}
        epoch: *count
        mob: *count
        loc: &pointers {type: array, items: {$ref: "#/components/schemas/Pointer"}, description: Newest first.}
        pres: *pointers
        ack: *pointers
        replica: *replica
    SiteTables:
      type: object
      required: [site, present, epoch, mob, loc, pres, ack]
      properties: {<<: *tables, site: *string}
    Trail:
      type: object
      required: [sites]
      properties:
        agent: *agentSchema
        sites: {type: array, items: {$ref: "#/components/schemas/SiteTables"}}
        unreachable: *peers

    Mail:
      type: object
      required: [seq, from, body]
      properties:
        seq: *count
        from: {type: string, description: The agent or the peer that sent it.}
        body: &base64 {type: string, format: byte}
        traceparent: *string
    Inbox:
      type: object
      required: [messages]
      properties:
        messages: {type: array, items: {$ref: "#/components/schemas/Mail"}}
        next: *next
    Letter:
      type: object
      required: [id, agent, reason, time, body, size]
      properties:
        id: *string
        agent: *string
        reason: *string
        time: &instant {type: string, format: date-time}
        in_doubt: {type: boolean, description: It may have taken effect.}
        type: &messageType
          type: string
          enum: [timer, checkpoint, answer, send_refused, spawn_refused, move_refused, spawn]
          description: Absent for an ordinary message.
        from: &from {type: string, description: "The peer or agent that sent it, or the timer's name."}
        key: {type: string, description: Its idempotency key.}
        sent: *instant
        due: *instant
        body: *base64
        traceparent: *string
        size: {type: integer, description: "The length of the stored body, which is cut at 16 MiB here."}
        briefcase: {type: boolean, description: "The body is an agent's folders in JSON, and cannot be resent."}
    LetterList:
      type: object
      required: [letters]
      properties:
        letters: {type: array, items: {$ref: "#/components/schemas/Letter"}}
        next: *next
        unreachable: *peers
    FailingStep:
      type: object
      required: [agent, id, host, from, since, last, tries, reason]
      properties:
        agent: *string
        id: {type: string, description: The step's ID.}
        host: *string
        type: *messageType
        from: *from
        since: *instant
        last: *instant
        tries: *count
        reason: {type: string, description: The last try's error.}
    FailingList:
      type: object
      required: [steps]
      properties:
        steps: {type: array, items: {$ref: "#/components/schemas/FailingStep"}}
        next: *next
        unreachable: *peers

    State:
      type: object
      required: [folders, timers, tasks, outbox, waiting, timer_count, outbox_count, waiting_count, running]
      properties:
        folders: {type: array, items: {$ref: "#/components/schemas/Folder"}, description: In order of name.}
        next: *next
        timers: {type: array, items: {$ref: "#/components/schemas/Timer"}, description: The soonest.}
        tasks: {type: array, items: {type: object}, description: "Empty, since no step can start one."}
        outbox: {type: array, items: {$ref: "#/components/schemas/Outgoing"}, description: What it has sent that has no receipt yet.}
        waiting: {type: array, items: {$ref: "#/components/schemas/Waiting"}, description: The messages at its host that it has yet to finish.}
        timer_count: *count
        outbox_count: *count
        waiting_count: *count
        running: {type: boolean, description: Its handler is under way.}
        failing: {$ref: "#/components/schemas/FailingStep"}
    Folder:
      type: object
      required: [name, size]
      properties:
        name: *string
        raw_name: {type: string, format: byte, description: "The name's bytes, if they are not UTF-8."}
        size: *count
    Timer:
      type: object
      required: [name, due, size]
      properties:
        name: {type: string, description: Empty unless the type is timer.}
        from: {type: string, description: The sender of a delayed message.}
        type: {type: string, enum: [timer, checkpoint, recovery, journey], description: Absent for a delayed message.}
        due: *instant
        size: *count
    Outgoing:
      type: object
      required: [to, sent, size]
      properties:
        to: *string
        type: {type: string, enum: [ask, spawn], description: Absent for a message that is only sent.}
        sent: *instant
        size: *count
    Waiting:
      type: object
      required: [from, size]
      properties:
        type: *messageType
        from: *from
        key: {type: string, description: Its idempotency key.}
        size: *count
    Exported:
      type: object
      required: [name, kind, protect, taken, folders, keys, timers, outbox]
      properties:
        name: *string
        kind: *string
        protect: {$ref: "#/components/schemas/Protection"}
        taken: *instant
        folders: *count
        keys: *count
        timers: *count
        outbox: {type: integer, description: The messages that an import makes dead letters of.}
        travelling: {type: boolean, description: "It was in the middle of a journey, which an import ends as failed."}
    Imported:
      type: object
      required: [agent, file]
      properties:
        agent: {$ref: "#/components/schemas/Agent"}
        file: {$ref: "#/components/schemas/Exported"}

    Launch:
      type: object
      required: [name]
      properties: {name: *string}
    Journey:
      type: object
      required: [state, steps]
      properties:
        state: {type: string, enum: [running, done, failed]}
        reason: *string
        steps: {type: array, items: {$ref: "#/components/schemas/JourneyStep"}}
        relaunches: {type: integer, description: The times that its home started it from a backup.}
        source: {type: string, description: The peer that signed a voted journey's itinerary.}
        launched: {type: string, format: date-time}
    JourneyStep:
      type: object
      required: [id, state, at, result]
      properties:
        id: *string
        state: {type: string, enum: [pending, done, skipped, failed]}
        at: {type: string, description: "The peer that ran it, or for a voted step those that agreed, joined by commas."}
        dissent: *peers
        result: *string
        reason: *string
