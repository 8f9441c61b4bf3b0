/*
 * One hybrid table, two writers and two proxies, which may crash or stall at any step.
 * docs/guarantees.md maps each step to the code.
 *
 * Writer n commits one saga, which inserts row n. So a set of sagas, a set of rows and a snapshot are all masks of bits.
 * A step that is atomic here is one statement or one transaction in Postgres.
 *
 * Each NO_… macro takes one safeguard out, and must make the check fail.
 */

#define WRITERS 2
#define SEGMENTS 2
#define NOBODY 255
#define has(mask, n) (((mask) >> (n)) & 1)
#define logged (segment[0] | segment[1])

/* Postgres. */
byte committed;          /* the sagas that a new snapshot sees */
byte xid[WRITERS];       /* drawn at a saga's first write, before it commits */
byte lastXid;
byte segment[SEGMENTS];  /* the log, uncommitted rows included */
bit  current;
byte head, stubs;
byte gate;               /* how many statements hold it */

/* The ledger. A version stands for its metadata file: it says how many copies of each row the lake has. */
typedef Version { byte copies[WRITERS] };
Version lake;
byte cursor;
byte holder = NOBODY;
byte fence;

#ifndef NO_SNAPSHOT_CURSOR
#define consumed(by, n) has(by, n)
#define cursorAt(seen) (seen)
#else /* The cursor is the highest number that the flush saw. */
#define consumed(by, n) (xid[n] != 0 && xid[n] <= (by))
#define xidIn(seen, n) (has(seen, n) * xid[n])
#define cursorAt(seen) (xidIn(seen, 0) > xidIn(seen, 1) -> xidIn(seen, 0) : xidIn(seen, 1))
#endif

#define pending(n) (has(committed & logged, n) && !consumed(cursor, n))
#define anyPending (pending(0) || pending(1))

proctype writer(byte n) {
    bit into;
    into = current;  /* Rotation may move on before the row is appended. */
    atomic { lastXid++; xid[n] = lastXid; segment[into] = segment[into] | 1 << n; into = 0 }
    if
    :: atomic { committed = committed | 1 << n; head = head | 1 << n }
    :: atomic { segment[0] = segment[0] & ~(1 << n); segment[1] = segment[1] & ~(1 << n) }  /* It rolls back. */
    fi
}

/* An UPDATE of every row, which must find each one that was committed when it began. */
proctype updater() {
    byte wanted;
#ifndef NO_GATE
    gate++;
#endif
    atomic { wanted = committed; head = head | stubs; stubs = 0 }
    assert((head & wanted) == wanted);
#ifndef NO_GATE
    gate--;
#endif
}

/* A proxy has no state that outlasts a round. A stall needs no step: the others simply run first. */
proctype proxy(byte self) {
    Version staged;
    byte ownFence, base, next, chosen, n;
    bit sealed;
end:
    do
    :: atomic { holder != self && fence < 3 -> holder = self; fence++ }  /* The other may be alive, and only slow. */

    :: atomic {  /* The flush reads under one snapshot, and stages a version that nothing points at. */
           holder == self && anyPending ->
           ownFence = fence; base = cursor; next = cursorAt(committed);
           for (n : 0 .. WRITERS - 1) { staged.copies[n] = lake.copies[n] + pending(n) }
       }
       atomic {
           if
           :: true  /* It crashes. */
#ifndef NO_FENCING
           :: ownFence == fence && base == cursor ->
#else
           :: true ->
#endif
              cursor = next;
              for (n : 0 .. WRITERS - 1) { lake.copies[n] = staged.copies[n] }
           fi;
           ownFence = 0; base = 0; next = 0; staged.copies[0] = 0; staged.copies[1] = 0; n = 0
       }

    :: atomic { segment[current] != 0 && segment[1 - current] == 0 -> current = 1 - current }

    :: atomic {  /* The seal finds a segment consumed. */
           segment[1 - current] != 0 && !(has(segment[1 - current], 0) && pending(0)) && !(has(segment[1 - current], 1) && pending(1)) ->
           sealed = 1 - current; chosen = segment[sealed] & committed
       }
       atomic {
           if
           :: true
#ifndef NO_RECHECK
           :: (segment[sealed] & ~committed) == 0 && segment[sealed] == chosen &&
              !(has(chosen, 0) && pending(0)) && !(has(chosen, 1) && pending(1)) ->
#else
           :: (segment[sealed] & ~committed) == 0 ->  /* Its lock waits for open writers. */
#endif
              segment[sealed] = 0
           fi;
           sealed = 0; chosen = 0
       }

    :: atomic { head != 0 -> chosen = head & ~(pending(0) | pending(1) << 1) }  /* Eviction picks rows that the lake has. */
       atomic {
           if
           :: true
           :: gate == 0 -> stubs = stubs | head & chosen; head = head & ~chosen
           fi;
           chosen = 0
       }
    od
}

/* A scan, at any moment, finds each committed row once and no other. A stub's row is in the lake. */
#define scanned(n) (lake.copies[n] + pending(n) == has(committed, n))
#define placed(n) (has(head, n) + has(stubs, n) == has(committed, n) && has(stubs, n) <= lake.copies[n])
#define sound (scanned(0) && scanned(1) && placed(0) && placed(1))

active proctype monitor() {
end:
    atomic { !sound -> assert(sound) }
}

init {
    atomic { run writer(0); run writer(1); run updater(); run proxy(0); run proxy(1) }
}
