(** One site at a time: what its tables must be, given the agent's history, and that
    each rule of Tables.v keeps them so. *)

From Directory Require Export History.

(** * The ack table *)

Lemma in_owe m owed e : In e (owe m owed) -> In e m \/ In e owed.
Proof.
  revert owed. induction m as [|x m IH]; simpl; [auto|].
  intros owed [|[|]%in_insert]%IH; auto.
Qed.

Lemma owe_ordered m owed : ordered owed -> ordered (owe m owed).
Proof. revert owed. induction m; simpl; auto using insert_ordered. Qed.

Lemma owe_keeps m owed s : ordered owed -> In s (sites owed) -> In s (sites (owe m owed)).
Proof.
  revert owed. induction m as [|x m IH]; simpl; [easy|].
  intros owed Howed (e & <- & He)%in_map_iff. auto using insert_ordered, knows_site, insert_keeps.
Qed.

Lemma owe_adds h m owed s :
  ordered owed -> incl m (stays h) -> incl owed (stays h) ->
  In s (sites m) -> In s (sites (owe m owed)).
Proof.
  revert owed. induction m as [|x m IH]; simpl; [easy|].
  intros owed Howed [Hx Hm]%incl_cons_inv Htrue [<-|Hs].
  - apply owe_keeps; [now apply insert_ordered|]. now apply knows_site, insert_learns, (stays_agree h).
  - apply IH; auto using insert_ordered. intros e [->|]%in_insert; auto.
Qed.

Section Sites.
  Context {K : cluster}.

  (** * Sound tables *)

  Record sound (h : list site) (s : site) (t : tables) : Prop := {
    mob_is_last : mob t = last_stay h s;
    loc_ordered : ordered (loc t);
    loc_bounded : length (loc t) <= N;
    loc_later : forall e, In e (loc t) -> In e (stays h) /\ mob t < counter e;
    ack_ordered : ordered (ack t);
    ack_others : forall e, In e (ack t) -> In e (stays h) /\ site_of e <> s;
    ack_older : forall e, In e (ack t) -> counter e < mob t;
    host_has_window : present t = true -> window h = inform s t;
    others_have_none : present t = false -> pres t = []
  }.

  Lemma stay_not_after_mob h t e : sound h (site_of e) t -> In e (stays h) -> counter e <= mob t.
  Proof. intros Ht He. rewrite (mob_is_last _ _ _ Ht). now apply last_stay_is_last. Qed.

  Lemma host_is_newest h s t : sound h s t -> present t = true -> mob t = length h.
  Proof. intros Ht Hwindow%(host_has_window _ _ _ Ht). exact (window_head _ _ _ Hwindow). Qed.

  Lemma sound_elsewhere h s t to : sound h s t -> present t = false -> to <> s -> sound (to :: h) s t.
  Proof.
    intros [] Habsent Hto%Nat.eqb_neq. split; simpl; rewrite ?Hto; try easy; [firstorder..|congruence].
  Qed.

  Lemma migrate_agent_sound h s t : sound h s t -> sound h s (migrate_agent t).
  Proof. now intros []. Qed.

  Lemma confirm_ack_sound h s t from k : sound h s t -> sound h s (confirm_ack from k t).
  Proof.
    unfold confirm_ack. destruct (k =? mob t); [|easy].
    intros []. split; simpl; eauto using remove_ordered, in_remove.
  Qed.

  Lemma receive_agent_sound h s t m :
    sound h s t -> has_received m t = false ->
    window h = origin_of m :: carried m -> site_of (origin_of m) <> s ->
    sound (s :: h) s (receive_agent N s m t).
  Proof.
    intros Ht Hnew Himage Hs. unfold receive_agent. rewrite Hnew.
    pose proof (window_moves _ _ _ s Himage Hs) as Hwindow.
    pose proof (window_ordered (s :: h)) as Hordered. rewrite Hwindow in Hordered.
    split; cbn [present mob loc pres ack length]; try easy.
    - simpl. now rewrite Nat.eqb_refl, <- (window_head _ _ _ Himage).
    - lia.
    - apply owe_ordered, Ht.
    - intros e [He|He%(ack_others _ _ _ Ht)]%in_owe; [|simpl; tauto].
      split; [|now apply Hordered]. apply window_happened. rewrite Hwindow. now right.
    - intros e [He|He%(ack_older _ _ _ Ht)]%in_owe; [now apply Hordered|].
      apply Nat.leb_gt in Hnew. lia.
  Qed.

  (** * Hearing of stays

      Truthful news changes nothing but [loc], and there it only adds knowledge. *)

  (** The site needs no ack for [e] any more. *)
  Definition heard (t : tables) (e : entry) : Prop := counter e <= mob t \/ covers N (loc t) e.

  Record learns (t t' : tables) : Prop := {
    same_present : present t' = present t;
    same_mob : mob t' = mob t;
    same_ack : ack t' = ack t;
    still_covers : forall e, covers N (loc t) e -> covers N (loc t') e
  }.

  Lemma learns_nothing t : learns t t.
  Proof. easy. Qed.

  Lemma learns_more t t' t'' : learns t t' -> learns t' t'' -> learns t t''.
  Proof. intros [] []. split; auto; congruence. Qed.

  Lemma still_heard t t' e : learns t t' -> heard t e -> heard t' e.
  Proof. intros [_ Hmob _ Hcovers] [|]; [left; lia|right; auto]. Qed.

  Lemma receive_ack_spec h s t e :
    sound h s t -> In e (stays h) ->
    let t' := receive_ack N s e t in sound h s t' /\ learns t t' /\ heard t' e.
  Proof.
    intros Ht He. unfold receive_ack, heard.
    destruct (Nat.leb_spec (counter e) (mob t)) as [|Hnews]; [simpl; auto using learns_nothing|].
    destruct (Nat.eqb_spec (site_of e) s) as [<-|]; simpl.
    { pose proof (stay_not_after_mob _ _ _ Ht He). lia. }
    (* No stay is newer than the host's, so this site is not the host. *)
    assert (Habsent : present t = false).
    { apply not_true_is_false. intros Hhost%(host_is_newest _ _ _ Ht). apply stay_bounds in He. lia. }
    destruct Ht as [? ? ? Hlater]. split; [|split].
    - split; simpl; auto using add_ordered, add_length; [|easy]. intros x [->|]%in_add; auto.
    - split; simpl; auto using add_keeps.
    - right. apply add_learns, (stays_agree h); try easy. intros x Hx. now apply Hlater.
  Qed.

  (** A site that knows its own counter takes an inform's entries as so many acks. *)
  Lemma remembered_is_ack h s t e :
    sound h s t -> In e (stays h) -> receive_remembered N s t e = receive_ack N s e t.
  Proof.
    intros Ht He. unfold receive_remembered. destruct (Nat.eqb_spec (site_of e) s) as [<-|]; [|easy].
    now rewrite (proj2 (Nat.ltb_ge _ _)) by eauto using stay_not_after_mob.
  Qed.

  Lemma receive_remembered_spec h s m t :
    sound h s t -> incl m (stays h) ->
    let t' := fold_left (receive_remembered N s) m t in
    sound h s t' /\ learns t t' /\ forall e, In e m -> heard t' e.
  Proof.
    revert t. induction m as [|x m IH]; simpl; [easy|]. intros t Ht [Hx Hm]%incl_cons_inv.
    rewrite (remembered_is_ack h) by easy.
    destruct (receive_ack_spec h s t x Ht Hx) as (Hsound & Hfirst & Hheard).
    destruct (IH _ Hsound Hm) as (? & Hrest & ?). split; [easy|]. split; [eauto using learns_more|].
    intros e [<-|]; eauto using still_heard.
  Qed.

  Lemma receive_inform_spec h s m t :
    sound h s t -> incl m (stays h) ->
    let t' := receive_inform N s m t in
    sound h s t' /\ learns t t' /\ forall e, In e m -> heard t' e.
  Proof.
    intros Ht Hm. pose proof (receive_remembered_spec h s m t Ht Hm) as Hspec.
    destruct m as [|x m]; [easy|]. simpl in *. rewrite <- (remembered_is_ack h); auto with datatypes.
  Qed.
End Sites.
