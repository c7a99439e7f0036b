(** The inductive invariant, and the small changes of a configuration that keep it.
    Preservation.v builds each rule out of these. *)

From Directory Require Export Properties Sites.

(** * The machine's helpers *)

Lemma update_same {A} (f : site -> A) s a : update f s a s = a.
Proof. unfold update. now rewrite Nat.eqb_refl. Qed.

Lemma update_other {A} (f : site -> A) s a x : x <> s -> update f s a x = f x.
Proof. unfold update. now intros ->%Nat.eqb_neq. Qed.

(** Splits on whether [x] is the site [s] that has changed. *)
Ltac at_site x s :=
  destruct (Nat.eq_dec x s) as [->|?];
  [rewrite ?update_same in *|rewrite ?(update_other _ s _ x) in * by assumption].

Lemma update_keeps {A B} (field : A -> B) f s a x :
  field a = field (f s) -> field (update f s a x) = field (f x).
Proof. now at_site x s. Qed.

Lemma listed_true f l : listed f l = true <-> In f l.
Proof. unfold listed. now destruct in_dec. Qed.

Lemma in_without f g l : In g (without f l) -> In g l.
Proof. induction l as [|x l IH]; simpl; [|destruct frame_eq_dec; simpl]; tauto. Qed.

Lemma without_keeps f g l : In g l -> g <> f -> In g (without f l).
Proof. induction l as [|x l IH]; simpl; [|destruct frame_eq_dec; simpl]; intuition congruence. Qed.

Lemma awaited_by_mob c c' f :
  (forall s, mob (tables_at c' s) = mob (tables_at c s)) -> awaited c' f = awaited c f.
Proof. intros Hmob. destruct f; try easy. simpl. unfold has_received. now rewrite Hmob. Qed.

Lemma awaited_image c to m : awaited c (ImageFrame to m) = true <-> mob (tables_at c to) < arrival m.
Proof. simpl. unfold has_received. rewrite negb_true_iff. apply Nat.leb_gt. Qed.

Section Invariant.
  Context {K : cluster}.

  Lemma live_true c s : live c s = true <-> In s members /\ failed c s = false.
  Proof. unfold live. now rewrite andb_true_iff, among_true, negb_true_iff. Qed.

  Lemma deliverable_true c f :
    deliverable c f = true <-> In f (network c) /\ live c (receiver f) = true.
  Proof. unfold deliverable. now rewrite andb_true_iff, listed_true. Qed.

  (** * The invariant *)

  (** The history begins with the backups, so the agent's memory is always full. *)
  Record founded (h : list site) : Prop := {
    history_members : incl h members;
    history_backups : incl backups h;
    window_full : length (window h) = S N
  }.

  (** The agent is on a live site, or on its way to one with the current window. *)
  Definition proper (c : config) (a : copy) : Prop :=
    match a with
    | Running s => live c s = true
    | Travelling to m =>
        live c to = true /\ site_of (origin_of m) <> to /\
        window (history c) = origin_of m :: carried m
    end.

  Definition only_copy (c : config) (a : copy) : Prop :=
    has_copy c a /\ proper c a /\ forall b, has_copy c b -> b = a.

  Definition honest (c : config) (f : frame) : Prop :=
    let happened := stays (history c) in
    match f with
    | ImageFrame _ _ => True
    | AckFrame to e => In e happened /\ In to (history c)
    | ConfirmFrame to from k => In (to @ k) happened /\ heard (tables_at c from) (to @ k)
    | InformFrame _ m => incl m happened /\ ordered m /\ N <= length m
    end.

  (** An heir's ack is never in between: it is owed until it has been heard. *)
  Definition acks_accounted (c : config) : Prop :=
    forall s e, In e (heirs (history c) s) ->
      In s (sites (ack (tables_at c (site_of e)))) \/ heard (tables_at c s) e.

  (** A site that the agent has never been at knows nothing, or N sites. *)
  Definition all_or_nothing (t : tables) : Prop := mob t = 0 -> loc t = [] \/ N <= length (loc t).

  Record invariant (c : config) : Prop := {
    inv_founded : founded (history c);
    inv_sound : forall s, sound (history c) s (tables_at c s);
    inv_agent : exists a, only_copy c a;
    inv_frames : forall f, In f (network c) -> honest c f;
    inv_acks : acks_accounted c;
    inv_strangers : forall s, all_or_nothing (tables_at c s)
  }.

  Lemma the_copy c a : invariant c -> has_copy c a -> only_copy c a.
  Proof. intros [_ _ [b Hb]] Ha. now rewrite (proj2 (proj2 Hb) a Ha). Qed.

  Lemma awaited_goes_to_live c f :
    invariant c -> In f (network c) -> awaited c f = true -> live c (receiver f) = true.
  Proof.
    intros I Hf Hawaited. destruct f as [to m| | |]; try easy.
    now apply (the_copy c (Travelling to m) I).
  Qed.

  (** * Changes that leave the agent where it is *)

  Lemma agent_unmoved c c' :
    invariant c ->
    (forall a, has_copy c' a <-> has_copy c a) -> (forall a, has_copy c a -> proper c a -> proper c' a) ->
    exists a, only_copy c' a.
  Proof.
    intros [_ _ (a & Ha & Hproper & Honly)] Hsame Hstill.
    exists a. split; [now apply Hsame|]. split; [auto|]. intros b Hb%Hsame. auto.
  Qed.

  Lemma set_sent_invariant c l : invariant c -> invariant (set_sent l c).
  Proof. intros []. now split. Qed.

  Lemma post_invariant c f :
    invariant c -> honest c f -> (awaited c f = true -> In f (network c)) -> invariant (post f c).
  Proof.
    intros I Hf Hold. split; try apply I.
    - apply (agent_unmoved c); [easy| |easy]. intros [s|to m]; [easy|]. split.
      + intros [[->|] Hawaited]; split; auto.
      + intros []. split; [now right|easy].
    - intros g [<-|Hg]; [exact Hf|exact (inv_frames c I g Hg)].
  Qed.

  Lemma consume_invariant c f : invariant c -> awaited c f = false -> invariant (consume f c).
  Proof.
    intros I Hf. split; try apply I.
    - apply (agent_unmoved c); [easy| |easy]. intros [s|to m]; [easy|]. split.
      + now intros [Hin%in_without Hawaited].
      + intros [Hin Hawaited]. split; [|easy]. apply without_keeps; [easy|congruence].
    - intros g Hg%in_without. exact (inv_frames c I g Hg).
  Qed.

  Lemma store_same_copies c s t a :
    present t = present (tables_at c s) -> mob t = mob (tables_at c s) ->
    has_copy (store s t c) a <-> has_copy c a.
  Proof.
    intros Hpresent Hmob. destruct a as [x|to m]; cbn [has_copy].
    - simpl. now rewrite (update_keeps present).
    - rewrite (awaited_by_mob c); [easy|]. intros x. now apply (update_keeps mob).
  Qed.

  (** * Changes to one site's tables *)

  Lemma store_everywhere (P : site -> tables -> Prop) c s t :
    (forall x, P x (tables_at c x)) -> P s t -> forall x, P x (tables_at (store s t c) x).
  Proof. intros Hall Hs x. simpl. now at_site x s. Qed.

  Lemma store_heard c s t x e :
    (heard (tables_at c s) e -> heard t e) ->
    heard (tables_at c x) e -> heard (tables_at (store s t c) x) e.
  Proof. simpl. now at_site x s. Qed.

  Lemma store_honest c s t f :
    (forall e, heard (tables_at c s) e -> heard t e) -> honest c f -> honest (store s t c) f.
  Proof. intros Hheard. destruct f; try easy. intros []. split; auto using store_heard. Qed.

  Lemma store_accounted c s t :
    acks_accounted c -> ack t = ack (tables_at c s) ->
    (forall e, heard (tables_at c s) e -> heard t e) -> acks_accounted (store s t c).
  Proof.
    intros Hacks Hack Hheard x e [|]%Hacks; [left|right; auto using store_heard].
    simpl. now rewrite (update_keeps ack).
  Qed.

  Lemma learning_invariant c s t :
    invariant c -> sound (history c) s t -> learns (tables_at c s) t -> all_or_nothing t ->
    invariant (store s t c).
  Proof.
    intros I Hsound Hlearns Hstranger. pose proof (fun e => still_heard _ _ e Hlearns) as Hheard.
    destruct Hlearns. split.
    - apply I.
    - apply (store_everywhere (sound (history c))); [apply I|easy].
    - apply (agent_unmoved c); auto using store_same_copies.
    - intros f Hf. now apply store_honest, I.
    - apply store_accounted; [apply I|easy..].
    - apply (store_everywhere (fun _ => all_or_nothing)); [apply I|easy].
  Qed.
End Invariant.
