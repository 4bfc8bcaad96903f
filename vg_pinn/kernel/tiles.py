"""The LLVM IR that moves a tile of rows between the caller's columns and the scratch memory."""

_CACHE_LINE = 64

# Copies a tile of an input, and repeats its last row if the tile is short. Says if it changed.
_FETCH = """
define internal i1 @fetch(ptr %tile, ptr %entry, i64 %row, i64 %count) #0 {{
start:
  %column = load ptr, ptr %entry
  %place = getelementptr i64, ptr %entry, i64 1
  %stride = load i64, ptr %place
  %skipped = mul i64 %row, %stride
  %first = getelementptr i8, ptr %column, i64 %skipped
  %before = load {words}, ptr %tile, align 32
  %full = icmp eq i64 %count, {lanes}
  %way = select i1 %full, i64 %stride, i64 1
  %constant = icmp eq i64 %stride, 0
  %case = select i1 %constant, i64 0, i64 %way
  switch i64 %case, label %each [i64 8, label %packed  i64 0, label %same]
packed:
  %rows = load {words}, ptr %first, align 1
{prefetches}
  br label %done
same:
  %one = load i64, ptr %first, align 1
  %lane = insertelement {words} poison, i64 %one, i64 0
  %copies = shufflevector {words} %lane, {words} poison, <{lanes} x i32> zeroinitializer
  br label %done
each:
  %i = phi i64 [0, %start], [%next, %each]
  %last = sub i64 %count, 1
  %inside = icmp slt i64 %i, %count
  %taken = select i1 %inside, i64 %i, i64 %last
  %offset = mul i64 %taken, %stride
  %from = getelementptr i8, ptr %first, i64 %offset
  %item = load i64, ptr %from, align 1
  %to = getelementptr i64, ptr %tile, i64 %i
  store i64 %item, ptr %to
  %next = add i64 %i, 1
  %more = icmp slt i64 %next, {lanes}
  br i1 %more, label %each, label %gathered
gathered:
  %items = load {words}, ptr %tile, align 32
  br label %done
done:
  %after = phi {words} [%rows, %packed], [%copies, %same], [%items, %gathered]
  store {words} %after, ptr %tile, align 32
  %differs = icmp ne {words} %before, %after
  %bits = bitcast <{lanes} x i1> %differs to i{lanes}
  %changed = icmp ne i{lanes} %bits, 0
  ret i1 %changed
}}"""
# Copies a tile to an output. Says if a number in it is not finite.
_DELIVER = """
define internal i1 @deliver(ptr %tile, ptr %entry, i64 %row, i64 %count) #0 {{
start:
  %column = load ptr, ptr %entry
  %first = getelementptr double, ptr %column, i64 %row
  %rows = load <{lanes} x double>, ptr %tile, align 32
  %full = icmp eq i64 %count, {lanes}
  br i1 %full, label %packed, label %each
packed:
  store <{lanes} x double> %rows, ptr %first, align 8
  br label %done
each:
  %i = phi i64 [0, %start], [%next, %each]
  %from = getelementptr double, ptr %tile, i64 %i
  %item = load double, ptr %from
  %to = getelementptr double, ptr %first, i64 %i
  store double %item, ptr %to
  %next = add i64 %i, 1
  %more = icmp slt i64 %next, %count
  br i1 %more, label %each, label %done
done:
  %zeros = fsub <{lanes} x double> %rows, %rows
  %bad = fcmp uno <{lanes} x double> %zeros, %zeros
  %bits = bitcast <{lanes} x i1> %bad to i{lanes}
  %any = icmp ne i{lanes} %bits, 0
  ret i1 %any
}}"""


def tile_functions(lanes: int) -> list[str]:
    """`fetch` and `deliver`."""
    # Asks for the next tile's inputs now, so that they arrive while this one is computed.
    prefetches = "\n".join(
        f"%ahead{k} = getelementptr i8, ptr %first, i64 {k}\n"
        f"call void @llvm.prefetch.p0(ptr %ahead{k}, i32 0, i32 3, i32 1)"
        for k in range(8 * lanes, 16 * lanes, _CACHE_LINE)
    )
    texts = "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)", _FETCH, _DELIVER
    return [t.format(lanes=lanes, words=f"<{lanes} x i64>", prefetches=prefetches) for t in texts]
