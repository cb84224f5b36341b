/*
 * The purge ledger, for Spin: Table.Purge and Head.Changes of ddbmodel/ledger.go,
 * and the ledger type of isr/internal/store/ledger.go. "make ledger" checks it.
 *
 * The claim, which is visit's assertion: a page that is judged not purged holds
 * content as new as every purge that was acknowledged before the instance asked
 * for its head.
 *
 * There is one page with one target, and one instance. Soft and hard marks work
 * alike, so there is one kind. A process may stop anywhere, as in a crash.
 *
 * Each of these removes a safeguard, and must break the claim:
 *
 *   NO_COUNT    the changed slots are not counted against the rise in done
 *   NO_VOID     a mark is cached though there was an eviction during its read
 *   LATE_ASOF   as_of is read after the render
 *   LATE_EVICT  the new view is stored before its marks are evicted
 */

/* The ring's size. With 1, the second purge wraps it. */
#ifndef SLOTS
#define SLOTS 2
#endif

/* 1 if the second purge names the page, as the first does; 0 if it names another. */
#ifndef SECOND
#define SECOND 1
#endif

typedef Head {
	byte issued, done;
	byte number[SLOTS];
	bit names[SLOTS] /* the slot names the page's target, or has too many to name */
}

inline copy(to, from) {
	to.issued = from.issued;
	to.done = from.done;
	for (i : 0 .. SLOTS - 1) {
		to.number[i] = from.number[i];
		to.names[i] = from.names[i]
	}
}

hidden byte i, changed;
hidden Head none;

/* The origin's version of the page, and the newest whose purge was acknowledged. */
byte content, acknowledged;

/* The table. */
Head head;
byte mark, metaAsOf, metaContent;
bit rendered;

/* The instance. Owed stands for view.asked: it is what was acknowledged by then. */
Head view;
byte owed, epoch, cachedMark, headReads;
bit cached, locked;

/* A read of the mark that has been served, and has yet to arrive. */
bit flying;
byte flightEpoch, flightMark;

/* Table.Purge. The SDK may repeat the announcement, and the first copy may arrive
   at any time after that. To raise a mark again changes nothing. */
inline announce() {
	head.done++; head.number[n % SLOTS] = n; head.names[n % SLOTS] = ours
}

/* The content changes as late as it can, and the purge is acknowledged as early. */
proctype purge(bit ours; bit repeats) {
	byte n;
	d_step { head.issued++; n = head.issued; content = (ours -> n : content) }
	d_step { mark = (ours && n > mark -> n : mark) }
	d_step { announce(); acknowledged = (ours && n > acknowledged -> n : acknowledged) }
	d_step { repeats -> announce() }
}

/* Steps 3 and 4 of Coordinator.regenerate. */
proctype render() {
#ifdef LATE_ASOF
	metaContent = content;
	d_step { metaAsOf = head.issued; rendered = 1 }
#else
	metaAsOf = head.issued;
	d_step { metaContent = content; rendered = 1 }
#endif
}

inline evict() { cached = cached && !named; cachedMark = (cached -> cachedMark : 0) }

inline storeView() {
	copy(view, got);
	owed = (asked > owed -> asked : owed);
	epoch = epoch + evicts
}

/* ledger.readHead and ledger.observe. Two calls may overlap, and arrive in either
   order. Readers take no lock, so they can come between eviction and the new view. */
proctype readHead(byte turn) {
	Head got;
	byte asked;
	bit named, evicts;
	d_step { headReads == turn -> headReads++; copy(got, head); asked = acknowledged }
	d_step {
		!locked -> locked = 1;
		if
		:: got.done < view.done || got.issued < view.issued -> copy(got, view)
		:: else
		fi;
		changed = 0; /* Head.Changes */
		for (i : 0 .. SLOTS - 1) {
			if
			:: got.number[i] != view.number[i] -> changed++; named = named | got.names[i]
			:: else
			fi
		}
#ifndef NO_COUNT
		named = named | (changed != got.done - view.done);
#endif
		evicts = named || changed > 0;
#ifdef LATE_EVICT
		storeView()
#else
		evict()
#endif
	}
	d_step {
#ifdef LATE_EVICT
		evict();
#else
		storeView();
#endif
		copy(got, none);
		asked = 0; named = 0; evicts = 0; locked = 0
	}
}

/* ledger.mark and ledger.remember, for some other visitor. */
proctype readMark() {
	d_step { flying = 1; flightEpoch = epoch; flightMark = mark }
	d_step {
		!locked;
#ifdef NO_VOID
		flightEpoch = epoch;
#endif
		if
		:: flightEpoch == epoch -> cached = 1; cachedMark = flightMark
		:: else
		fi;
		flying = 0; flightEpoch = 0; flightMark = 0
	}
}

/* Coordinator.assess. The page may be a copy that has long been in memory. */
proctype visit() {
	byte due, began, m;
	d_step { rendered -> due = owed; began = epoch }
	if
	:: metaAsOf >= view.issued
	:: else ->
		if
		:: d_step { cached -> m = cachedMark }
		:: d_step { flying && flightEpoch == began -> m = flightMark } /* it shares that read */
		:: m = mark
		fi
	fi;
	d_step { assert(m > metaAsOf || metaContent >= due); due = 0; began = 0; m = 0 }
}

init {
	atomic {
		run purge(1, 1); run purge(SECOND, 0);
		run render();
		run readHead(0); run readHead(1);
		run readMark(); run visit()
	}
}
