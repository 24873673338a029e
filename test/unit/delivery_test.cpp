// Chunks, ranges, and the rules for a clock that may be wrong.
#include <gmock/gmock.h>

#include <random>

#include "userspace/linux/http_ranges.hpp"
#include "userspace/update/bundle/chunks.hpp"
#include "userspace/update/state/trust_record.hpp"

namespace tally::test {
namespace {

std::string random_text(size_t size, std::mt19937& random) {
  std::string text(size, '\0');
  for (char& byte : text) byte = static_cast<char>(random());
  return text;
}

Strings chunks_of(std::string_view bytes, size_t piece_size) {
  Strings chunks;
  const auto stream = [&](const Sink& sink) {
    for (size_t at = 0; at < bytes.size(); at += piece_size) sink(bytes.substr(at, piece_size));
  };
  update::cut_into_chunks(stream, update::kSmallChunks,
                          [&](std::string_view chunk) { chunks.emplace_back(chunk); });
  return chunks;
}

// A device cuts its seeds by the rule with which an earlier or a later release has cut the bundle.
TEST(ChunkCuts, StayWhereTheyAreHoweverTheBytesArrive) {
  std::mt19937 random(1);
  const std::string bytes = random_text(100000, random) + "\x28\xB5\x2F\xFD" + std::string(150000, '\0');
  const Strings chunks = chunks_of(bytes, bytes.size());
  std::vector<size_t> sizes;
  for (const std::string& chunk : chunks) sizes.push_back(chunk.size());
  EXPECT_THAT(sizes, testing::ElementsAre(7987, 4265, 8209, 5939, 13396, 23299, 10388, 23624, 2893, 65536,
                                          65536, 18932));
  for (const size_t piece_size : {1, 4097, 65536}) EXPECT_TRUE(chunks_of(bytes, piece_size) == chunks);
}

TEST(HttpRanges, AnyAnswerThatCoversTheRangesGivesTheWantedBytes) {
  std::mt19937 random(1);
  const std::string file = random_text(5000, random);
  for (int round = 0; round < 300; ++round) {
    Ranges wanted;
    std::string expected;
    std::string body;
    for (uint64_t at = random() % 100; at < 4000; at = end_of(wanted.back()) + 20 + random() % 300) {
      wanted.push_back({at, 1 + random() % 300});
      expected += file.substr(at, wanted.back().length);
      // A server may send more than was asked for.
      const Range sent{at, wanted.back().length + random() % 20};
      body += format_text("\r\n--edge\r\ncontent-RANGE: bytes {}/5000\r\nContent-Type: a/b\r\n\r\n{}",
                          range_header({sent}), file.substr(sent.offset, sent.length));
    }
    for (const bool is_multipart : {false, true}) {
      std::string got;
      const Sink sink = [&](std::string_view piece) { got += piece; };
      RangePicker picker(wanted, sink);
      MultipartReader reader;
      const std::string_view answer = is_multipart ? body : file;
      for (size_t at = 0, size = 0; !picker.is_done(); at += size) {
        const std::string_view piece = answer.substr(at, size = 1 + random() % 200);
        ASSERT_TRUE((is_multipart ? reader.add(piece, picker) : picker.take(at, piece)) || picker.is_done());
      }
      ASSERT_TRUE(got == expected);
    }
  }
}

TEST(HttpRanges, AMalformedBodyIsLeftAtOnce) {
  const Sink sink = [](std::string_view) {};
  const std::string part = "Content-Range: bytes 0-1/9\n\nab\n";
  for (const std::string& body :
       {std::string(5000, 'x'), part + part, std::string("Content-Range: bytes 5-4/9\n"),
        std::string("Content-Range: bytes 6-7/9\n\nab")}) {
    RangePicker picker({{5, 3}}, sink);
    EXPECT_FALSE(MultipartReader().add(body, picker)) << body.substr(0, 40);
  }
}

TEST(HttpRanges, SpansCrossOnlyTheSmallestGaps) {
  Ranges wanted;
  for (uint64_t i = 0, at = 0; i < 500; at += 5000 + ++i * 7919 % 500) wanted.push_back({at, 10});
  const Sink sink = [](std::string_view) {};
  RangePicker picker(wanted, sink);
  size_t requests = 0;
  for (; !picker.is_done(); ++requests)
    picker.take(picker.position(), std::string(picker.next_span().length, 'x'));
  EXPECT_EQ(requests, 80U);
}

TEST(DeviceTime, AClockCountsAsFarAsNothingContradictsIt) {
  constexpr int64_t kYear = 31557600;
  constexpr int64_t kFloor = 60 * kYear;
  const update::TrustRecord record{kFloor};
  const auto judged = [&](const update::ClockReading& clock) {
    return record.time_to_judge_by(clock, kFloor - kYear);
  };
  EXPECT_EQ(judged({0}), kFloor);
  EXPECT_EQ(judged({0, true}), kFloor);
  EXPECT_EQ(judged({kFloor + kYear}), kFloor + kYear);
  EXPECT_EQ(judged({kFloor + 11 * kYear}), kFloor);
  EXPECT_EQ(judged({kFloor + kYear, false, kFloor + 5}), kFloor + 5);
  EXPECT_EQ(judged({kFloor + kYear, false, 0}), kFloor);
  EXPECT_EQ(judged({kFloor + 5, false, kFloor + kYear}), kFloor + 5);
  EXPECT_EQ(judged({kFloor + kYear, true, 0}), kFloor + kYear);
  EXPECT_EQ(judged({kFloor - 5, true}), kFloor - 5);
  EXPECT_EQ(judged({kFloor + kYear, false, std::nullopt, true}), kFloor - kYear);
  update::TrustRecord corrected = record;
  corrected.move_floor({kFloor - 5, true}, kFloor - kYear);
  EXPECT_EQ(corrected.newest_signed_time, kFloor - 5);
  EXPECT_EQ(record.earliest_time({kFloor + kYear, true}), std::nullopt);
  EXPECT_EQ(record.earliest_time({0}), kFloor);
  EXPECT_EQ(update::TrustRecord().earliest_time({kFloor}), kFloor);
}

TEST(DeviceTime, ARewriteKeepsWhatALaterReleaseHasAdded) {
  const auto record = update::TrustRecord::parse(
      R"({"formatVersion": 1, "newestSignedTime": 5, "revocations": [], "later": 7})");
  EXPECT_THAT(record.serialize(), testing::HasSubstr("\"later\": 7"));
}

}  // namespace
}  // namespace tally::test
