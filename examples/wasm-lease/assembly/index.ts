// A lease, which one holder has at a time and loses unless it is renewed.
//
//   take HOLDER MILLISECONDS    replies "granted TOKEN" or "held by HOLDER"
//   release HOLDER              replies "released" or "not held"
//
// The token rises with each new holder, so that a store can fence off an old one.
//
//   npm ci && npm run build
//   fpnode spawn printer --wasm lease.wasm

import * as step from "./step";

export function fpnode_step(): void {
  if (step.isTimer()) {
    step.put("holder", "");
    return;
  }
  const words = step.body().trim().split(" ");
  if (words.length == 3 && words[0] == "take" && words[1] != "") {
    take(words[1], parseFloat(words[2]));
  } else if (words.length == 2 && words[0] == "release") {
    release(words[1]);
  } else {
    step.reject("a lease takes `take HOLDER MILLISECONDS` or `release HOLDER`");
  }
}

function take(taker: string, milliseconds: f64): void {
  if (!(milliseconds >= 1 && milliseconds <= 86_400_000)) {
    step.reject("a lease lasts from 1 to 86400000 milliseconds");
  }
  const holder = step.get("holder");
  if (holder == "") {
    step.put("holder", taker);
    step.put("token", (U64.parseInt("0" + step.get("token"), 10) + 1).toString());
  } else if (holder != taker) {
    step.reply(`held by ${holder}`);
    return;
  }
  step.after("expiry", i64(milliseconds));
  step.reply(`granted ${step.get("token")}`);
}

function release(holder: string): void {
  if (step.get("holder") != holder) {
    step.reply("not held");
    return;
  }
  step.put("holder", "");
  step.cancel("expiry");
  step.reply("released");
}
