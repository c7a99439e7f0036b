// The imports that this guest uses. AssemblyScript takes their module from the name
// of this file. docs/wasm.md lists them all.

export declare function message_type(): i32;
export declare function input(field: i32): i32;
export declare function read(to: usize): void;
export declare function get(folder: usize, folderSize: i32): i32;
export declare function put(folder: usize, folderSize: i32, contents: usize, size: i32): void;
export declare function reply(body: usize, size: i32): void;
export declare function after(name: usize, nameSize: i32, nanoseconds: i64, body: usize, size: i32): void;
export declare function cancel(name: usize, nameSize: i32): void;
export declare function fail(text: usize, size: i32): void;
export declare function reject(text: usize, size: i32): void;
