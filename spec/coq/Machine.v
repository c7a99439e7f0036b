(** The abstract machine: a cluster of sites that run the rules of Tables.v, the
    links between them, and failures. *)

From Directory Require Export Tables.

(** * Clusters *)

Class cluster := Cluster {
  N : nat;
  members : list site;
  origin : site;
  backups : list site;
  (** The sites that are not told of the agent's creation. *)
  unaware : list site
}.

(** The origin and N backup routers are distinct members, and all are told. *)
Record valid (K : cluster) : Prop := {
  members_distinct : NoDup members;
  founders_distinct : NoDup (origin :: backups);
  founders_members : incl (origin :: backups) members;
  backups_count : length backups = N;
  backups_told : forall s, In s backups -> ~ In s unaware
}.

(** * Configurations *)

Inductive frame :=
| ImageFrame (to : site) (m : migration)
| AckFrame (to : site) (e : entry)
| ConfirmFrame (to from : site) (k : nat)
| InformFrame (to : site) (m : memory).

Definition receiver (f : frame) : site :=
  match f with
  | ImageFrame to _ | AckFrame to _ | ConfirmFrame to _ _ | InformFrame to _ => to
  end.

Definition entry_eq_dec (a b : entry) : {a = b} + {a <> b}.
Proof. decide equality; apply Nat.eq_dec. Defined.

Definition frame_eq_dec (a b : frame) : {a = b} + {a <> b}.
Proof.
  pose proof Nat.eq_dec. pose proof entry_eq_dec. pose proof (list_eq_dec entry_eq_dec).
  decide equality. decide equality.
Defined.

(** The last two fields are ghosts: no guard and no table depends on them. *)
Record config := Config {
  tables_at : site -> tables;
  (** A bag: any frame may be the next to arrive. *)
  network : list frame;
  failed : site -> bool;
  (** The site of each stay that has begun, newest first. *)
  history : list site;
  (** The acks sent since a link last lost a frame. To send one again is a repeat. *)
  sent : list frame
}.

(** A stay's counter is its place in the history, from 1. *)
Fixpoint stays (h : list site) : memory :=
  match h with
  | [] => []
  | s :: earlier => s @ length h :: stays earlier
  end.

Definition listed (f : frame) (l : list frame) : bool :=
  if in_dec frame_eq_dec f l then true else false.

Fixpoint without (f : frame) (l : list frame) : list frame :=
  match l with
  | [] => []
  | g :: rest => if frame_eq_dec g f then rest else g :: without f rest
  end.

Definition update {A} (f : site -> A) (s : site) (a : A) : site -> A :=
  fun x => if x =? s then a else f x.

Definition store (s : site) (t : tables) (c : config) : config :=
  Config (update (tables_at c) s t) (network c) (failed c) (history c) (sent c).

Definition post (f : frame) (c : config) : config :=
  Config (tables_at c) (f :: network c) (failed c) (history c) (sent c).

Definition consume (f : frame) (c : config) : config :=
  Config (tables_at c) (without f (network c)) (failed c) (history c) (sent c).

Definition stop (s : site) (c : config) : config :=
  Config (tables_at c) (network c) (update (failed c) s true) (history c) (sent c).

Definition begin_stay (s : site) (c : config) : config :=
  Config (tables_at c) (network c) (failed c) (s :: history c) (sent c).

Definition set_sent (l : list frame) (c : config) : config :=
  Config (tables_at c) (network c) (failed c) (history c) l.

(** * Rules *)

Inductive rule :=
| MigrateAgent (from to : site)
| ReceiveAgent (to : site) (m : migration)
| SendAck (from to : site)
| ReceiveAck (to : site) (e : entry)
| ConfirmAck (to from : site) (k : nat)
| Inform (from to : site)
| ReceiveInform (to : site) (m : memory)
| StopFailure (s : site)
| MsgFailure (f : frame)
(** What the paper's links never do. *)
| Repeat (f : frame)
| Lose (f : frame).

Section Machine.
  Context {K : cluster}.

  Definition live (c : config) (s : site) : bool := among s members && negb (failed c s).

  (** [f] is an image that its destination has yet to receive. *)
  Definition awaited (c : config) (f : frame) : bool :=
    match f with
    | ImageFrame to m => negb (has_received m (tables_at c to))
    | _ => false
    end.

  Definition expects_agent (c : config) (s : site) : bool :=
    existsb (fun f => awaited c f && (receiver f =? s)) (network c).

  Definition owes (c : config) (from to : site) : bool := among to (sites (ack (tables_at c from))).

  Definition ack_frame (c : config) (from to : site) : frame :=
    AckFrame to (send_ack from (tables_at c from)).

  Definition deliverable (c : config) (f : frame) : bool :=
    listed f (network c) && live c (receiver f).

  Definition enabled (c : config) (r : rule) : bool :=
    match r with
    | MigrateAgent from to =>
        live c from && present (tables_at c from) && live c to && negb (to =? from)
    | ReceiveAgent to m => deliverable c (ImageFrame to m)
    | SendAck from to => live c from && owes c from to
    | ReceiveAck to e => deliverable c (AckFrame to e)
    | ConfirmAck to from k => deliverable c (ConfirmFrame to from k)
    | Inform from _ => live c from && present (tables_at c from)
    | ReceiveInform to m => deliverable c (InformFrame to m)
    | StopFailure s => live c s && negb (present (tables_at c s)) && negb (expects_agent c s)
    | MsgFailure f => listed f (network c) && negb (live c (receiver f))
    | Repeat f => listed f (network c)
    (* The source sends an image until it has arrived, so its loss is only a delay. *)
    | Lose f => listed f (network c) && negb (awaited c f)
    end.

  Definition fire (c : config) (r : rule) : config :=
    let t := tables_at c in
    match r with
    | MigrateAgent from to =>
        post (ImageFrame to (image from (t from))) (store from (migrate_agent (t from)) c)
    | ReceiveAgent to m =>
        let next := store to (receive_agent N to m (t to)) c in
        consume (ImageFrame to m) (if has_received m (t to) then next else begin_stay to next)
    | SendAck from to =>
        set_sent (ack_frame c from to :: sent c) (post (ack_frame c from to) c)
    | ReceiveAck to e =>
        post (ConfirmFrame (site_of e) to (counter e))
          (consume (AckFrame to e) (store to (receive_ack N to e (t to)) c))
    | ConfirmAck to from k =>
        consume (ConfirmFrame to from k) (store to (confirm_ack from k (t to)) c)
    | Inform from to => post (InformFrame to (inform from (t from))) c
    | ReceiveInform to m => consume (InformFrame to m) (store to (receive_inform N to m (t to)) c)
    | StopFailure s => stop s c
    | MsgFailure f => consume f c
    | Repeat f => post f c
    | Lose f => set_sent [] (consume f c)
    end.

  (** The agent starts as if it had come through its backup routers. The origin
      runs Go's [Create], and those that are told receive [Claim.Initial]. *)
  Definition initial_tables (s : site) : tables :=
    if s =? origin then Tables true (S N) [] (stays backups) []
    else if among s unaware then blank
    else receive_inform N s (stays (origin :: backups)) blank.

  Definition initial : config := Config initial_tables [] (fun _ => false) (origin :: backups) [].

  (** The configurations that can be reached. *)
  Inductive legal : config -> Prop :=
  | legal_initial : legal initial
  | legal_fire c r : legal c -> enabled c r = true -> legal (fire c r).
End Machine.
