; The entry point of a compiled program. Names after a dollar sign are filled in by codegen.py.

; Every loop looks at the byte `interrupted`, and leaves the program once another thread has set it.
define internal void @program(ptr %frame, ptr %interrupted) nounwind {
entry:
$body
  br label %leave
leave:
  ret void
}

; The entry point. `cases` and `results` have a row for each of `count` cases, which is at least 1.
; Lanes beyond the last case repeat it.
define void @run(ptr %frame, ptr %shared, ptr %cases, ptr %results, ptr %interrupted, i64 %count) nounwind {
entry:
  %last = sub i64 %count, 1
  br label %share
share:
  %each = phi i64 [0, %entry], [%next_each, %share]
  %shared_slots = getelementptr double, ptr %frame, i64 %each
  call void @strided(ptr %shared_slots, i64 $lanes, ptr %shared, i64 1, i64 $shared)
  %next_each = add i64 %each, 1
  %sharing = icmp slt i64 %next_each, $lanes
  br i1 %sharing, label %share, label %group
group:
  %first = phi i64 [0, %share], [%next_first, %advance]
  br label %load
load:
  %lane = phi i64 [0, %group], [%next_lane, %load]
  %case = add i64 %first, %lane
  %beyond = icmp sgt i64 %case, %last
  %row = select i1 %beyond, i64 %last, i64 %case
  %own_slots = getelementptr [$lanes x double], ptr %frame, i64 $shared, i64 %lane
  %inputs = getelementptr [$own x double], ptr %cases, i64 %row
  call void @strided(ptr %own_slots, i64 $lanes, ptr %inputs, i64 1, i64 $own)
  %next_lane = add i64 %lane, 1
  %loading = icmp slt i64 %next_lane, $lanes
  br i1 %loading, label %load, label %compute
compute:
  call void @program(ptr %frame, ptr %interrupted)
  br label %save
save:
  %saved = phi i64 [0, %compute], [%next_saved, %save]
  %saved_case = add i64 %first, %saved
  %result_slots = getelementptr [$lanes x double], ptr %frame, i64 $first_result, i64 %saved
  %outputs = getelementptr [$results x double], ptr %results, i64 %saved_case
  call void @strided(ptr %outputs, i64 1, ptr %result_slots, i64 $lanes, i64 $results)
  %next_saved = add i64 %saved, 1
  %lanes_left = icmp slt i64 %next_saved, $lanes
  %cases_left = icmp slt i64 %saved_case, %last
  %saving = and i1 %lanes_left, %cases_left
  br i1 %saving, label %save, label %advance
advance:
  %next_first = add i64 %first, $lanes
  %more = icmp slt i64 %next_first, %count
  br i1 %more, label %group, label %done
done:
  ret void
}
