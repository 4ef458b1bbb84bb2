; What every compiled program shares. Names after a dollar sign are filled in by codegen.py.

declare $V @llvm.fmuladd.v${lanes}f64($V, $V, $V)
declare $V @llvm.fabs.v${lanes}f64($V)
declare $V @llvm.copysign.v${lanes}f64($V, $V)
declare $V @llvm.sqrt.v${lanes}f64($V)
declare $V @llvm.floor.v${lanes}f64($V)
declare $V @llvm.ceil.v${lanes}f64($V)
declare $V @llvm.rint.v${lanes}f64($V)
declare i$lanes @llvm.cttz.i$lanes(i$lanes, i1)
declare void @llvm.memmove.p0.p0.i64(ptr, ptr, i64, i1)

; The twin of `intrinsics.hash_bits`.
define internal $I @mix($I %z) nounwind {
  %a = add $I %z, splat (i64 -7046029254386353131)
  %a30 = lshr $I %a, splat (i64 30)
  %b = xor $I %a, %a30
  %c = mul $I %b, splat (i64 -4658895280553007687)
  %c27 = lshr $I %c, splat (i64 27)
  %d = xor $I %c, %c27
  %e = mul $I %d, splat (i64 -7723592293110705685)
  %e31 = lshr $I %e, splat (i64 31)
  %f = xor $I %e, %e31
  ret $I %f
}

define internal $V @each.hash($V %key, $V %counter) nounwind {
  %key_bits = bitcast $V %key to $I
  %counter_bits = bitcast $V %counter to $I
  %first = call $I @mix($I %key_bits)
  %both = xor $I %first, %counter_bits
  %second = call $I @mix($I %both)
  %top = lshr $I %second, splat (i64 12)
  %whole = sitofp $I %top to $V
  %middle = fadd $V %whole, splat (double 0.5)
  %result = fmul $V %middle, splat (double 0x3CB0000000000000)
  ret $V %result
}

define internal void @fill(ptr %target, i64 %size, $V %value) nounwind {
entry:
  br label %loop
loop:
  %i = phi i64 [0, %entry], [%next, %loop]
  %to = getelementptr $V, ptr %target, i64 %i
  store $V %value, ptr %to
  %next = add i64 %i, 1
  %more = icmp slt i64 %next, %size
  br i1 %more, label %loop, label %done
done:
  ret void
}

; Copy numbers that lie a fixed stride apart.
define internal void @strided(ptr %target, i64 %target_stride, ptr %source, i64 %source_stride, i64 %size) nounwind {
entry:
  br label %test
test:
  %left = phi i64 [%size, %entry], [%fewer, %loop]
  %to = phi ptr [%target, %entry], [%next_to, %loop]
  %from = phi ptr [%source, %entry], [%next_from, %loop]
  %more = icmp sgt i64 %left, 0
  br i1 %more, label %loop, label %done
loop:
  %value = load double, ptr %from
  store double %value, ptr %to
  %fewer = sub i64 %left, 1
  %next_to = getelementptr double, ptr %to, i64 %target_stride
  %next_from = getelementptr double, ptr %from, i64 %source_stride
  br label %test
done:
  ret void
}

; In the lanes of the mask, copy slots from and to each lane's own offsets. Lanes that agree on those go together.
define internal void @copy(ptr %target, ptr %source, i64 %size, $V %target_offsets, $V %source_offsets, $V %mask) nounwind {
entry:
  %flags = fcmp one $V %mask, zeroinitializer
  %flag_bits = bitcast <$lanes x i1> %flags to i$lanes
  %none = icmp eq i$lanes %flag_bits, 0
  br i1 %none, label %done, label %compare
compare:
  %first = call i$lanes @llvm.cttz.i$lanes(i$lanes %flag_bits, i1 true)
  %first_target = extractelement $V %target_offsets, i$lanes %first
  %first_source = extractelement $V %source_offsets, i$lanes %first
  %one_target = insertelement $V poison, double %first_target, i64 0
  %one_source = insertelement $V poison, double %first_source, i64 0
  %all_targets = shufflevector $V %one_target, $V poison, <$lanes x i32> zeroinitializer
  %all_sources = shufflevector $V %one_source, $V poison, <$lanes x i32> zeroinitializer
  %other_target = fcmp une $V %target_offsets, %all_targets
  %other_source = fcmp une $V %source_offsets, %all_sources
  %other = or <$lanes x i1> %other_target, %other_source
  %differ = and <$lanes x i1> %other, %flags
  %differ_bits = bitcast <$lanes x i1> %differ to i$lanes
  %agree = icmp eq i$lanes %differ_bits, 0
  %target_row = fptosi double %first_target to i64
  %source_row = fptosi double %first_source to i64
  %target_rows = getelementptr $V, ptr %target, i64 %target_row
  %source_rows = getelementptr $V, ptr %source, i64 %source_row
  br i1 %agree, label %together, label %loop
together:
  %row = phi i64 [0, %compare], [%next_row, %together]
  %old_at = getelementptr $V, ptr %target_rows, i64 %row
  %new_at = getelementptr $V, ptr %source_rows, i64 %row
  %old = load $V, ptr %old_at
  %new = load $V, ptr %new_at
  %merged = select <$lanes x i1> %flags, $V %new, $V %old
  store $V %merged, ptr %old_at
  %next_row = add i64 %row, 1
  %more_rows = icmp slt i64 %next_row, %size
  br i1 %more_rows, label %together, label %done
loop:
  %lane = phi i64 [0, %compare], [%next, %skip]
  %flag = extractelement $V %mask, i64 %lane
  %set = fcmp one double %flag, 0.0
  br i1 %set, label %work, label %skip
work:
  %target_offset = extractelement $V %target_offsets, i64 %lane
  %source_offset = extractelement $V %source_offsets, i64 %lane
  %i = fptosi double %target_offset to i64
  %j = fptosi double %source_offset to i64
  %to = getelementptr [$lanes x double], ptr %target, i64 %i, i64 %lane
  %from = getelementptr [$lanes x double], ptr %source, i64 %j, i64 %lane
  call void @strided(ptr %to, i64 $lanes, ptr %from, i64 $lanes, i64 %size)
  br label %skip
skip:
  %next = add i64 %lane, 1
  %more = icmp slt i64 %next, $lanes
  br i1 %more, label %loop, label %done
done:
  ret void
}

; Each lane's entry of a table. The index must be in range.
define internal $V @pick(ptr %table, $V %index) nounwind {
entry:
  br label %loop
loop:
  %lane = phi i64 [0, %entry], [%next, %loop]
  %so_far = phi $V [zeroinitializer, %entry], [%values, %loop]
  %number = extractelement $V %index, i64 %lane
  %row = fptosi double %number to i64
  %from = getelementptr [$lanes x double], ptr %table, i64 %row, i64 %lane
  %value = load double, ptr %from
  %values = insertelement $V %so_far, double %value, i64 %lane
  %next = add i64 %lane, 1
  %more = icmp slt i64 %next, $lanes
  br i1 %more, label %loop, label %done
done:
  ret $V %values
}
