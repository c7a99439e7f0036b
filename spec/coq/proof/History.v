(** The agent's memory as a function of its history, and who owes whom an ack.

    Nothing here mentions a table or a frame. The point is [forgotten_has_n_heirs]:
    a site leaves the memory only after N others have arrived with it in there. *)

From Directory Require Export Machine MemoryFacts.

(** * Stays *)

Lemma sites_stays h : sites (stays h) = h.
Proof. induction h; simpl; congruence. Qed.

Lemma stays_length h : length (stays h) = length h.
Proof. induction h; simpl; congruence. Qed.

Lemma stay_site h e : In e (stays h) -> In (site_of e) h.
Proof. intros He%(in_map site_of). now rewrite sites_stays in He. Qed.

Lemma stay_bounds h e : In e (stays h) -> 0 < counter e <= length h.
Proof. induction h as [|s h IH]; simpl; [easy|]. intros [<-|He%IH]; simpl; lia. Qed.

(** Each counter names one site. *)
Lemma stay_unique h x y : In x (stays h) -> In y (stays h) -> counter x = counter y -> x = y.
Proof.
  induction h as [|s h IH]; simpl; [easy|].
  intros [<-|Hx] [<-|Hy]; auto; [apply stay_bounds in Hy|apply stay_bounds in Hx]; simpl; lia.
Qed.

Lemma stays_agree h e m : In e (stays h) -> incl m (stays h) -> agrees e m.
Proof. intros He Hm x Hx Hcounter. f_equal. eauto using stay_unique. Qed.

Lemma stays_ordered h : NoDup h -> ordered (stays h).
Proof.
  induction 1 as [|s h Hnew _ IH]; simpl; [easy|]. split; [|easy]. intros x Hx. split.
  - apply stay_bounds in Hx. lia.
  - intros <-. now apply stay_site in Hx.
Qed.

(** What a site's [mob] should be. *)
Fixpoint last_stay (h : list site) (s : site) : nat :=
  match h with
  | [] => 0
  | x :: earlier => if x =? s then length h else last_stay earlier s
  end.

Lemma last_stay_bound h s : last_stay h s <= length h.
Proof. induction h as [|x h IH]; simpl; [|destruct (x =? s)]; lia. Qed.

Lemma last_stay_is_last h e : In e (stays h) -> counter e <= last_stay h (site_of e).
Proof.
  induction h as [|x h IH]; simpl; [easy|]. intros [<-|He]; simpl.
  - now rewrite Nat.eqb_refl.
  - destruct (x =? site_of e); [apply stay_bounds in He; lia|auto].
Qed.

Lemma last_stay_happened h s : last_stay h s <> 0 -> In (s @ last_stay h s) (stays h).
Proof.
  induction h as [|x h IH]; simpl; [easy|]. destruct (Nat.eqb_spec x s) as [->|]; auto.
Qed.

Lemma visited_iff h s : In s h <-> last_stay h s <> 0.
Proof.
  induction h as [|x h IH]; simpl; [easy|]. destruct (Nat.eqb_spec x s); intuition lia.
Qed.

Section Window.
  Context {K : cluster}.

  (** * The window: the agent's position, then its memory *)

  Fixpoint window (h : list site) : memory :=
    match h with
    | [] => []
    | s :: earlier => s @ length h :: firstn N (remove s (window earlier))
    end.

  Lemma window_happened h : incl (window h) (stays h).
  Proof.
    induction h as [|s h IH]; [easy|]. intros e [<-|He%in_firstn%in_remove]; simpl; auto.
  Qed.

  Lemma window_ordered h : ordered (window h).
  Proof.
    induction h as [|s h IH]; [easy|]. split; [|now apply firstn_ordered, remove_ordered].
    intros e He%in_firstn. split; [|exact (remove_drops _ _ _ IH He)].
    apply in_remove, window_happened, stay_bounds in He. simpl. lia.
  Qed.

  Lemma window_head h e m : window h = e :: m -> counter e = length h.
  Proof. destruct h; [easy|]. now intros [= <- _]. Qed.

  Lemma window_stays_full h s : length (window h) = S N -> length (window (s :: h)) = S N.
  Proof. simpl. rewrite firstn_length. pose proof (remove_length s (window h)). lia. Qed.

  Lemma window_of_distinct h : NoDup h -> length h <= S N -> window h = stays h.
  Proof.
    induction 1 as [|s h Hnew _ IH]; simpl; intros Hlength; [easy|].
    rewrite IH, remove_absent, firstn_all2; rewrite ?stays_length; [easy|lia| |lia].
    intros x Hx%stay_site <-. easy.
  Qed.

  (** receive_agent computes the next window from the image of the last. *)
  Lemma window_moves h from m to :
    window h = from :: m -> site_of from <> to ->
    window (to :: h) = to @ S (counter from) :: add N from (remove to m).
  Proof.
    intros Hwindow Hto%Nat.eqb_neq. pose proof (remove_ordered to _ (window_ordered h)) as Hordered.
    simpl. rewrite (window_head _ _ _ Hwindow), Hwindow in *. simpl in *. rewrite Hto in *.
    unfold add. now rewrite insert_newest.
  Qed.

  (** * Heirs *)

  (** The heirs of [s] are the stays since its own last one that began with [s] in the
      agent's memory. Each owes [s] an ack. *)
  Fixpoint heirs (h : list site) (s : site) : memory :=
    match h with
    | [] => []
    | x :: earlier =>
        if x =? s then []
        else if among s (sites (window h)) then x @ length h :: heirs earlier s
        else heirs earlier s
    end.

  (** From here on, [heirs] of a longer history is read through this lemma alone. *)
  Lemma in_heirs x h s e :
    In e (heirs (x :: h) s) <->
    x <> s /\ (e = x @ S (length h) /\ In s (sites (window (x :: h))) \/ In e (heirs h s)).
  Proof.
    cbn [heirs]. destruct (Nat.eqb_spec x s); [simpl; tauto|].
    destruct (among_spec s (sites (window (x :: h)))); cbn [In length]; intuition.
  Qed.

  Lemma heir_is_later h s e :
    In e (heirs h s) -> In e (stays h) /\ In s h /\ last_stay h s < counter e.
  Proof.
    induction h as [|x h IH]; [easy|]. intros [Hx%Nat.eqb_neq Hheir]%in_heirs.
    cbn [last_stay]. rewrite Hx. destruct Hheir as [[-> Hs]|He%IH]; [|simpl; tauto].
    apply in_map_iff in Hs as (y & <- & Hy%window_happened%stay_site).
    pose proof (last_stay_bound h (site_of y)). repeat split; [now left|easy|simpl; lia].
  Qed.

  Lemma host_is_heir h host m s :
    window h = host :: m -> In s (sites m) -> In host (heirs h s).
  Proof.
    intros Hwindow Hs. pose proof (ordered_distinct _ (window_ordered h)) as Hdistinct.
    rewrite Hwindow in Hdistinct. apply NoDup_cons_iff in Hdistinct as [Hhost _].
    destruct h as [|x h]; [easy|]. apply in_heirs. rewrite Hwindow.
    injection Hwindow as <- _. simpl in *. split; [now intros ->|auto].
  Qed.

  (** The sites that stand before [s] in a memory. *)
  Fixpoint ahead (s : site) (m : memory) : list site :=
    match m with
    | [] => []
    | x :: rest => if site_of x =? s then [] else site_of x :: ahead s rest
    end.

  Lemma ahead_firstn s n m : incl (ahead s (firstn n m)) (ahead s m).
  Proof.
    revert n. induction m as [|x m IH]; intros [|n]; simpl; try easy.
    destruct (site_of x =? s); auto with datatypes.
  Qed.

  Lemma ahead_remove s d m : d <> s -> incl (ahead s (remove d m)) (ahead s m).
  Proof.
    intros Hd. induction m as [|x m IH]; simpl; [easy|].
    destruct (Nat.eqb_spec (site_of x) d); simpl; destruct (Nat.eqb_spec (site_of x) s);
      auto with datatypes; congruence.
  Qed.

  Lemma ahead_absent s m : ~ In s (sites m) -> ahead s m = sites m.
  Proof.
    induction m as [|x m IH]; simpl; [easy|]. intros Habsent.
    destruct (Nat.eqb_spec (site_of x) s); [tauto|]. rewrite IH; tauto.
  Qed.

  Lemma heirs_grow x h s : x <> s -> incl (sites (heirs h s)) (sites (heirs (x :: h) s)).
  Proof. intros Hx. apply incl_map. intros e He. apply in_heirs. auto. Qed.

  (** While a site is remembered, all that are ahead of it are its heirs. *)
  Lemma ahead_are_heirs h s :
    In s (sites (window h)) -> incl (ahead s (window h)) (sites (heirs h s)).
  Proof.
    induction h as [|x h IH]; [easy|]. intros Hs. cbn [window ahead site_of].
    destruct (Nat.eqb_spec x s) as [|Hx]; [easy|]. apply incl_cons.
    - apply (in_map site_of _ (x @ S (length h))), in_heirs. auto.
    - intros y Hy%ahead_firstn%ahead_remove; [|easy]. apply heirs_grow, IH; [easy| |easy].
      destruct Hs as [|(e & <- & He%in_firstn%in_remove)%in_map_iff]; [easy|now apply in_map].
  Qed.

  Lemma forgotten_has_n_heirs h s :
    In s h -> ~ In s (sites (window h)) ->
    exists l, NoDup l /\ length l = N /\ incl l (sites (heirs h s)).
  Proof.
    induction h as [|x h IH]; [easy|]. cbn [window map site_of]. intros Hvisited Hgone.
    apply not_in_cons in Hgone as [Hx%not_eq_sym Hgone]. pose proof (heirs_grow x h s Hx) as Hgrow.
    destruct (among_spec s (sites (window h))) as [Hs|Hs].
    - (* This very move pushes [s] out, so the N sites that remain were ahead of it. *)
      exists (sites (firstn N (remove x (window h)))). repeat split.
      + apply ordered_distinct, firstn_ordered, remove_ordered, window_ordered.
      + rewrite map_length. apply firstn_length_le.
        destruct (le_lt_dec N (length (remove x (window h)))); [easy|].
        destruct Hgone. rewrite firstn_all2 by lia.
        apply in_map_iff in Hs as (e & <- & He). auto using in_map, remove_keeps.
      + rewrite <- (ahead_absent s _ Hgone). intros y Hy%ahead_firstn%ahead_remove; [|easy].
        now apply Hgrow, ahead_are_heirs.
    - destruct IH as (l & Hdistinct & Hlength & Hheirs); [now destruct Hvisited|easy|].
      exists l. eauto using incl_tran.
  Qed.
End Window.
